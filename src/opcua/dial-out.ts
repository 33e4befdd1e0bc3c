import { messageOf } from '../log/printable';
import { Backoff } from '../loop/backoff';
import { cannotConnect } from '../net/failure';
import type { Session } from '../net/session';
import type { Socket } from '../net/socket';
import type { ServerUrl } from './options';
import { encodeReverseHello, type ReverseHello } from './wire';

const RETRY_MS = [500, 15_000] as const;
/** A client's first connection is only to ask for endpoints, and it waits for the second. */
const NEXT_MS = 50;
const KEEPALIVE = { delay: 15_000, interval: 5000, count: 3 };

/**
 * Keeps one connection to a client waiting (OPC UA Part 6, section 7.1.3). When the client speaks on it, it is handed
 * to `serve` with those first bytes, and another is dialled.
 */
export async function dialOut(
  { text, address }: ServerUrl,
  hello: ReverseHello,
  deadline: number,
  serve: (socket: Socket, first: Buffer) => void,
  { scope, net, log }: Session,
): Promise<void> {
  const backoff = new Backoff(...RETRY_MS);
  let problem: string | undefined;
  while (!scope.closed) {
    let socket!: Socket;
    try {
      socket = await net
        .connect(address, { deadline, protocol: 'opcua', keepalive: KEEPALIVE })
        .catch((error) => Promise.reject<Socket>(cannotConnect(address, error)));
      socket.send(encodeReverseHello(hello));
      const first = await socket.read();
      if (first?.toString('latin1', 0, 1) !== 'H')
        throw new Error(`${text} ${first ? 'turned the connection down' : 'hung up'}`);
      serve(socket, first);
      backoff.reset();
      problem = undefined;
      await scope.sleep(NEXT_MS);
    } catch (error) {
      socket?.destroy();
      if (!scope.closed && problem !== messageOf(error))
        log.warn(`${(problem = messageOf(error))}. Dialling again until it works`);
      await scope.sleep(backoff.next());
    }
  }
}
