import { type IncomingHttpHeaders, type OutgoingHttpHeaders, request } from 'node:http';
import { Duplex } from 'node:stream';
import type { Scope } from '../loop/scope';
import type { Intent } from '../net/intent';
import { type Socket, timedOut } from '../net/socket';
import type { SocketSet } from '../net/socket-set';
import { errorCode } from '../os/libc';

export interface Post {
  /** With its query. */
  readonly path: string;
  readonly headers: OutgoingHttpHeaders;
  readonly body: Buffer;
  readonly intent: Intent;
  /** How long nothing may move. */
  readonly timeout: number;
}

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** The start of the body. */
  readonly text: string;
}

/** Of a longer answer the rest is not waited for. */
const LONGEST_ANSWER = 64 * 1024;
const TICK_MS = 500;

/** Node's HTTP client closes the stream that it was given when it has done. This one leaves the socket open. */
function lend(socket: Socket): Duplex {
  const stream = new Duplex({
    read: () => {},
    writev: (chunks, done) => socket.send(Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer)), () => done()),
  });
  socket.onData(
    (bytes) => stream.push(bytes),
    () => stream.push(null),
  );
  return stream;
}

/** Resolves with the answer, and whether the socket is fit for another request. */
function exchange(scope: Scope, socket: Socket, { path, headers, body, timeout }: Post): Promise<[Answer, boolean]> {
  return new Promise((resolve, reject) => {
    const stream = lend(socket);
    let [stillTicks, queued] = [0, Infinity];
    // It counts ticks in which TCP has moved nothing, so neither a slow link nor a stall of our own is a time-out.
    scope.every(TICK_MS, () => {
      const before = queued;
      queued = socket.unacknowledged;
      stillTicks = queued < before ? 0 : stillTicks + 1;
      if (stillTicks * TICK_MS >= timeout) socket.reset(timedOut('waiting for the server', timeout));
    });
    scope.defer(socket.onClose((error) => (error ? reject(error) : stream.push(null))));
    scope.defer(() => void stream.destroy());
    const all = { ...headers, Connection: 'keep-alive', 'Content-Length': body.length };
    const outgoing = request({ method: 'POST', path, headers: all, createConnection: () => stream });
    outgoing.on('error', reject).once('response', (response) => {
      let text = '';
      const finish = (whole: boolean): void => {
        const reusable = whole && outgoing.shouldKeepAlive && socket.unacknowledged === 0;
        resolve([{ status: response.statusCode as number, headers: response.headers, text }, reusable]);
      };
      response
        .setEncoding('utf8')
        .on('data', (more: string) => (text += more).length > LONGEST_ANSWER && finish(false));
      response.on('error', () => finish(false)).once('end', () => finish(true));
      scope.after(timeout, () => finish(false));
    });
    outgoing.end(body);
  });
}

/** One request, on a connection from the set. */
export async function post(owner: Scope, sockets: SocketSet, wanted: Post): Promise<Answer> {
  const { socket, reused } = await sockets.acquire(wanted.intent);
  const scope = owner.child();
  try {
    const [answer, reusable] = await exchange(scope, socket, wanted);
    if (reusable) sockets.release(socket);
    else socket.destroy();
    return answer;
  } catch (error) {
    socket.destroy();
    // The server may have closed an idle connection just as it was used again (RFC 9112, section 9.3.1).
    if (!reused || owner.closed || !['ECONNRESET', 'EPIPE'].includes(errorCode(error) ?? '')) throw error;
  } finally {
    void scope.close();
  }
  return post(owner, sockets, wanted);
}
