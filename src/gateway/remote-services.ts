import { type Address, classifyAddress } from '../net/address';
import { cannotConnect } from '../net/failure';
import type { Session } from '../net/session';
import { splice } from '../net/splice';
import { Endpoint, type Offer } from '../remote/endpoint';
import type { Target } from '../remote/options';
import { consoleAddress } from './access';
import { builtInAddress } from './cross-checks';
import { identityOf } from './identity';
import { type RemoteHost, running } from './remote';

const GOODBYE_MS = 1000;
/** A browser that is given no port asks for one of these. */
const WEB_PORTS = [80, 443];

/** Offers the services that the configuration lists, each by a connection from this machine to its listener. */
export function serveRemote(host: object, view: () => RemoteHost, { scope, net, log }: Session): void {
  const { name, dataDir, remote } = view().access;
  if (!remote) return;
  const instance = identityOf(dataDir, name, 'remote')
    .map((half) => half.toString(16).padStart(8, '0').slice(2))
    .join('');
  const around = { label: net.part, scope, tap: net.tap, log, dataDir };
  const endpoint = new Endpoint(around, { name, instance, router: () => view().gateway?.uplinks }, remote);
  const shell = consoleAddress(dataDir, scope);

  const addressOf = (target: Target): Address | undefined => {
    if (typeof target !== 'string') return target;
    if (target === 'console') return shell;
    const { gateway } = view();
    const listen = gateway && builtInAddress(gateway.configuration, target);
    if (!listen || 'path' in listen || classifyAddress(listen) !== 'unspecified') return listen;
    return { host: listen.host.includes(':') ? '::1' : '127.0.0.1', port: listen.port };
  };
  const offer = (target: Target, peers: readonly string[] | undefined): Offer => {
    const address = addressOf(target);
    return {
      target: JSON.stringify(target),
      peers,
      ports: [...(address && 'port' in address ? [address.port] : []), ...(target === 'api' ? WEB_PORTS : [])],
      async answer(_, accept) {
        if (!address) throw new Error('only its console is running');
        // What passes may hold anything, such as a password for ssh.
        const local = await net.connect(address, { protocol: 'hidden' }).catch((error: unknown) => {
          throw cannotConnect(address, error);
        });
        try {
          splice(accept(), local);
        } catch (error) {
          local.destroy();
          throw error;
        }
      },
    };
  };
  const refresh = (): void => {
    const settings = view().access.remote;
    if (!settings) return;
    const offers = Array.from(settings.services, ([service, { to, peers }]) => [service, offer(to, peers)] as const);
    endpoint.update(settings, new Map(offers));
  };
  refresh();
  running.set(host, { endpoint, refresh });
  scope.defer(async () => {
    running.delete(host);
    await endpoint.sayGoodbye(GOODBYE_MS);
  });
}
