import { consoleAddress } from '../gateway/access';
import type { Front } from '../gateway/fronts';
import type { Service } from '../gateway/service';
import { makeFolder } from '../os/files';

const MOST_CLIENTS = 16;

/** The shell is loaded when the first client comes. */
export const consoleSocket: Front<Service> = {
  name: 'console',
  settings: ({ access }) => access.dataDir,
  async start(service, { scope, net }) {
    const { dataDir } = service.access;
    makeFolder(dataDir);
    await net.listen(
      consoleAddress(dataDir, scope),
      (socket) => {
        import('./server')
          .then(({ serveClient }) => serveClient(service, socket, scope))
          .catch((error: Error) => socket.destroy(error));
      },
      { ownerOnly: true, protocol: 'hidden', mostConnections: MOST_CLIENTS },
    );
  },
};

export const serialConsole: Front<Service> = {
  name: 'console',
  settings: ({ consolePort, access }) => consolePort && [consolePort, access.console.baud],
  start: async (service, session) => (await import('./serial')).serveSerial(service, session),
};
