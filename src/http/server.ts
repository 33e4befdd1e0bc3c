import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { TlsSettings } from '../certificates/options';
import { tlsOptions } from '../certificates/tls';
import { messageOf } from '../log/printable';
import type { Cancel } from '../loop/scope';
import type { Address } from '../net/address';
import { allowOnly } from '../net/allow';
import { cannotListen } from '../net/failure';
import type { Listener } from '../net/network';

import type { Prefix } from '../net/prefix';
import type { Session } from '../net/session';

/** An answer other than success. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

/** Gives the JSON of a successful answer, or throws an HttpError. */
export type Handler = (request: IncomingMessage, url: URL) => unknown;

export interface HttpListener {
  readonly listen: Address;
  readonly allow?: readonly Prefix[];
  readonly tls?: TlsSettings;
}

const MOST_CONNECTIONS = 128;
/** How long a connection may take to bring a request's headers, and then the rest of the exchange. */
const HEADERS_MS = 15_000;
const EXCHANGE_MS = 60_000;
/** Answers under way get this long when the listener closes. */
const CLOSING_MS = 2000;

function reply(response: ServerResponse, status: number, body: unknown, headers: Record<string, string> = {}): void {
  const text = JSON.stringify(body);
  response.writeHead(status, {
    'Content-Type': 'application/json; charset=utf-8',
    'Content-Length': Buffer.byteLength(text),
    'X-Content-Type-Options': 'nosniff',
    'Cache-Control': 'no-store',
    ...headers,
  });
  response.end(text);
}

/** Node's HTTP server, fed from the socket layer. */
export async function serveHttp(session: Session, settings: HttpListener, handler: Handler): Promise<Listener> {
  const { scope, net, log } = session;
  const address = settings.listen;
  const tls = settings.tls && (await tlsOptions(settings.tls, session));
  allowOnly(session, settings.allow);
  const deadlines = new WeakMap<Duplex, Cancel>();
  const answering = new Set<Promise<unknown>>();
  const allow = (stream: Duplex, ms: number): void => {
    deadlines.get(stream)?.();
    if (!stream.destroyed)
      deadlines.set(
        stream,
        scope.after(ms, () => stream.destroy()),
      );
  };

  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    try {
      if (scope.closed) throw new HttpError(503, 'the gateway is stopping', { Connection: 'close' });
      const url = URL.parse(request.url?.startsWith('/') ? `http://gateway${request.url}` : (request.url ?? ''));
      if (!url) throw new HttpError(400, 'the path is not valid');
      reply(response, 200, await handler(request, url));
    } catch (error) {
      if (error instanceof HttpError) return reply(response, error.status, { message: error.message }, error.headers);
      log.error(`a request failed: ${messageOf(error)}`);
      reply(response, 500, { message: 'the request failed; the log has the cause' });
    }
  };

  // Clients learn from keepAliveTimeout when to stop reusing a connection.
  const server = createServer({ keepAliveTimeout: HEADERS_MS - 5000 }, (request, response) => {
    const stream = request.socket;
    allow(stream, EXCHANGE_MS);
    // A pipelined answer that never got its turn has no close of its own.
    const closed = new Promise((resolve) => response.once('close', resolve));
    const sent = answer(request, response).then(() => (response.socket ? closed : undefined));
    answering.add(sent);
    void sent.then(() => answering.delete(sent));
    response.once('finish', () => allow(stream, HEADERS_MS));
  });
  // A client that half-closes after its request, as netcat does, still gets the answer.
  Object.assign(server, { httpAllowHalfOpen: true });

  let listener: Listener;
  try {
    listener = await net.listen(
      address,
      (socket) => {
        const stream = socket.asStream();
        allow(stream, HEADERS_MS);
        stream.once('finish', () => void socket.close()).once('close', () => deadlines.get(stream)?.());
        server.emit('connection', stream);
      },
      { mostConnections: MOST_CONNECTIONS, protocol: 'http', tls },
    );
  } catch (error) {
    throw cannotListen(address, error);
  }
  scope.defer(() => scope.within(CLOSING_MS, Promise.all(answering)));
  return listener;
}
