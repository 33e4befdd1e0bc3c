import type { Endpoint } from '../remote/endpoint';
import type { Access } from './access';
import type { Front } from './fronts';
import type { Gateway } from './gateway';

/** A service, whose console can be reached even while it has no gateway, or an embedded gateway. */
export interface RemoteHost {
  readonly access: Access;
  readonly gateway: Gateway | undefined;
}

/** The endpoint of each host whose remote access is running, with what applies a new configuration to it. */
export const running = new WeakMap<object, { endpoint: Endpoint; refresh(): void }>();

/** A change of peers or services leaves the other streams alone. Any other change starts it anew. */
export function remoteFront<Host extends object>(view: (host: Host) => RemoteHost): Front<Host> {
  return {
    name: 'remote',
    settings(host) {
      const { name, dataDir, remote } = view(host).access;
      return remote && [name, dataDir, { ...remote, peers: undefined, services: undefined }];
    },
    start: async (host, session) => (await import('./remote-services')).serveRemote(host, () => view(host), session),
    refresh: (host) => running.get(host)?.refresh(),
  };
}
