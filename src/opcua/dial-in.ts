import { messageOf } from '../log/printable';
import { type Address, formatAddress } from '../net/address';
import { allowOnly } from '../net/allow';
import type { Session } from '../net/session';
import type { Socket } from '../net/socket';
import type { ClientSettings } from './options';
import { ACCEPTED_KEEPALIVE, readReverseHello, type ReverseHello } from './wire';

export interface Line extends ReverseHello {
  readonly socket: Socket;
}

const MOST_WAITING = 16;
/** Servers commonly dial again after 15 or 30 s. */
const PATIENCE_MS = 60_000;

/** Listens for servers that dial in (OPC UA Part 6, section 7.1.3). Gives a function that waits for the next. */
export async function awaitDialIn(
  session: Session,
  listen: Address,
  settings: ClientSettings,
): Promise<() => Promise<Line>> {
  const { scope, net, log } = session;
  const waiting = new Set<Line>();
  let wake = (): void => {};
  allowOnly(session, settings.allow);
  const accept = (socket: Socket): void =>
    void readReverseHello(socket, settings.connectTimeout).then(
      (hello) => {
        const line = { ...hello, socket };
        waiting.add(line);
        socket.onData(
          () => socket.destroy(),
          () => socket.destroy(),
        );
        void socket.closed.then(() => waiting.delete(line));
        wake();
      },
      (error: Error) => {
        if (!scope.closed) log.warn(`dropped a connection: ${messageOf(error)}`);
        socket.destroy();
      },
    );
  await net.listen(listen, accept, { protocol: 'opcua', mostConnections: MOST_WAITING, keepalive: ACCEPTED_KEEPALIVE });
  return async () => {
    if (waiting.size === 0)
      await scope.within(PATIENCE_MS, new Promise<void>((resolve) => scope.defer((wake = resolve))));
    const line = [...waiting].at(-1);
    if (!line) throw new Error(`no server has dialled in to ${formatAddress(listen)}`);
    waiting.delete(line);
    return line;
  };
}
