import { parseConfigText } from '../config/file';
import { group, name, path } from '../config/types';
import type { Socket } from '../net/socket';
import type { Surroundings } from '../net/supervisor';
import { Endpoint, type Offer } from './endpoint';
import { checkName, checkWord, parseRemoteAddress } from './name';
import { checkEndpoint, endpointOptions } from './options';

export interface RemoteListener {
  /** The next stream, with the name under which its caller's key is listed. Rejects once the listener is closed. */
  accept(): Promise<{ socket: Socket; peer: string }>;
  /** Also ends its streams. */
  close(): void;
}

export interface Remote {
  /** Tells this endpoint from others of its name. */
  readonly instance: string;
  bind(service: string): RemoteListener;
  /** Takes `name@domain/service`. The deadline is for each of finding the peer and opening the stream. */
  connect(address: string, options?: { deadline?: number }): Promise<Socket>;
  /** Waits up to `linger` until the peers have all that was sent. */
  close(linger?: number): Promise<void>;
}

/** Streams that wait for `accept`. Further callers are refused. */
const BACKLOG = 16;
const LINGER_MS = 5000;

const settingsOption = group('An endpoint', {
  name: name('The name of this end').map(checkName),
  dataDir: path('Where its key is kept'),
  ...endpointOptions,
}).map((settings) => (checkEndpoint(settings), settings));

/** An endpoint for a program. It resolves after the first try for the broker, and goes on trying if that failed. */
export async function openEndpoint(
  given: unknown,
  around: Surroundings,
  release: () => Promise<void>,
): Promise<Remote> {
  const settings = settingsOption.parse(parseConfigText(JSON.stringify(given, null, 1), 'remote'));
  const endpoint = new Endpoint({ ...around, dataDir: settings.dataDir }, { name: settings.name }, settings);
  const offers = new Map<string, Offer>();
  endpoint.update(settings, offers);
  await endpoint.relay.supervisor.tried;
  return {
    instance: endpoint.instance,
    connect: async (address, { deadline } = {}) => endpoint.connect(parseRemoteAddress(address), deadline),
    close: (linger = LINGER_MS) => endpoint.sayGoodbye(linger).then(release),
    bind(service) {
      if (offers.has(checkWord(service))) throw new Error(`"${service}" is bound already`);
      type Call = Awaited<ReturnType<RemoteListener['accept']>>;
      const calls: Call[] = [];
      const waiting: ((call: Call | undefined) => void)[] = [];
      const offer: Offer = {
        target: service,
        answer(peer, accept) {
          if (calls.length === BACKLOG) throw new Error('too many streams wait to be accepted');
          (waiting.shift() ?? ((call: Call) => calls.push(call)))({ socket: accept(), peer });
        },
      };
      const close = (): void => {
        if (offers.get(service) !== offer) return;
        withdraw();
        offers.delete(service);
        endpoint.update(settings, offers);
        for (const wake of waiting.splice(0)) wake(undefined);
      };
      offers.set(service, offer);
      const withdraw = around.scope.defer(close);
      return {
        close,
        async accept() {
          const bound = offers.get(service) === offer;
          const call = bound && (calls.shift() ?? (await new Promise<Call | undefined>((wake) => waiting.push(wake))));
          if (!call) throw new Error('the listener is closed');
          return call;
        },
      };
    },
  };
}
