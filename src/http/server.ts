import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { TlsSettings } from '../certificates/options';
import { tlsOptions } from '../certificates/tls';
import { messageOf } from '../log/printable';
import type { Cancel, Scope } from '../loop/scope';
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

/** Resolves when the client can take more, and rejects if it has gone. Empty text only shows that work goes on. */
export type Write = (piece: string | Buffer) => Promise<void>;

export interface Exchange {
  readonly request: IncomingMessage;
  readonly url: URL;
  readonly from: Address | undefined;
  /** Closes with the connection. */
  readonly scope: Scope;
  /** For an answer in pieces, or one that is not JSON. Until the first piece, an error can still take its place. */
  readonly stream: (headers: Record<string, string | number>) => Write;
}

/** Gives the JSON of a successful answer, unless it has used `stream`. Throws an HttpError for any other. */
type Handler = (exchange: Exchange) => unknown;

interface Connection extends Pick<Exchange, 'from' | 'scope'> {
  /** Ends it after this long, in place of the deadline before. */
  allow(ms: number): void;
  /** Requests that have come and are not yet answered. */
  pending: number;
}

export interface HttpListener {
  readonly listen: Address;
  readonly allow?: readonly Prefix[];
  readonly tls?: TlsSettings;
}

const [MOST_CONNECTIONS, MOST_PIPELINED] = [128, 64];
/** How long a connection may take to bring a request's headers, and then the rest, or each piece of a long answer. */
const HEADERS_MS = 15_000;
const EXCHANGE_MS = 60_000;
/** Answers under way get this long when the listener closes. */
const CLOSING_MS = 2000;
const STOPPING = 'the gateway is stopping';

export const JSON_TYPE = { 'Content-Type': 'application/json; charset=utf-8' };
const ALWAYS = { 'X-Content-Type-Options': 'nosniff', 'Cache-Control': 'no-store' };

function reply(response: ServerResponse, status: number, body: unknown, headers: Record<string, string> = {}): void {
  const text = JSON.stringify(body);
  response.writeHead(status, { ...JSON_TYPE, 'Content-Length': Buffer.byteLength(text), ...ALWAYS, ...headers });
  response.end(text);
}

function drained(response: ServerResponse, scope: Scope): Promise<void> {
  return new Promise((resolve) => {
    const withdraw = scope.defer(resolve);
    response.once('drain', () => resolve(withdraw()));
  });
}

async function respond(
  handler: Handler,
  request: IncomingMessage,
  response: ServerResponse,
  connection: Connection,
): Promise<void> {
  const { from, scope } = connection;
  const url = URL.parse(request.url?.startsWith('/') ? `http://gateway${request.url}` : (request.url ?? ''));
  if (!url) throw new HttpError(400, 'the path is not valid');
  let begin = undefined as (() => unknown) | undefined;
  const stream: Exchange['stream'] = (headers) => {
    begin = () => response.headersSent || response.writeHead(200, { ...ALWAYS, ...headers });
    return async (piece) => {
      if (scope.closed) throw new Error('the client has gone');
      connection.allow(EXCHANGE_MS);
      if (piece.length > 0 && begin?.() && !response.write(piece)) await drained(response, scope);
    };
  };
  const body = await handler({ request, url, from, scope, stream });
  if (!begin) return reply(response, 200, body);
  begin();
  response.end();
}

/** Node's HTTP server, fed from the socket layer. */
export async function serveHttp(session: Session, settings: HttpListener, handler: Handler): Promise<Listener> {
  const { scope, net, log } = session;
  const address = settings.listen;
  const tls = settings.tls && (await tlsOptions(settings.tls, session));
  allowOnly(session, settings.allow);
  const connections = new WeakMap<Duplex, Connection>();
  const answering = new Set<Promise<unknown>>();

  const answer = async (request: IncomingMessage, response: ServerResponse, connection: Connection): Promise<void> => {
    try {
      if (scope.closed) throw new HttpError(503, STOPPING, { Connection: 'close' });
      await respond(handler, request, response, connection);
    } catch (error) {
      const expected = error instanceof HttpError;
      if (!expected && !connection.scope.closed) log.error(`a request failed: ${messageOf(error)}`);
      // Half an answer must not pass for a whole one.
      if (response.headersSent) request.socket.destroy();
      else if (expected) reply(response, error.status, { message: error.message }, error.headers);
      else if (scope.closed) reply(response, 503, { message: STOPPING });
      else reply(response, 500, { message: 'the request failed; the log has the cause' });
    }
  };

  // Clients learn from keepAliveTimeout when to stop reusing a connection.
  const server = createServer({ keepAliveTimeout: HEADERS_MS - 5000 }, (request, response) => {
    const connection = connections.get(request.socket) as Connection;
    if (++connection.pending > MOST_PIPELINED) return void request.socket.destroy();
    const begin = (): void => {
      if (request.socket.destroyed) return;
      connection.allow(EXCHANGE_MS);
      const closed = new Promise((resolve) => response.once('close', resolve));
      const sent = answer(request, response, connection).then(() => closed);
      answering.add(sent);
      void sent.then(() => answering.delete(sent));
    };
    // Node hands over pipelined requests all at once, and would hold every answer until its turn.
    if (response.socket) begin();
    else response.once('socket', begin);
    response.once('finish', () => --connection.pending === 0 && connection.allow(HEADERS_MS));
  });
  // A client that half-closes after its request, as netcat does, still gets the answer.
  Object.assign(server, { httpAllowHalfOpen: true });

  let listener: Listener;
  try {
    listener = await net.listen(
      address,
      (socket) => {
        const stream = socket.asStream();
        const own = scope.child();
        let cancel: Cancel | undefined;
        const allow = (ms: number): void => {
          cancel?.();
          cancel = own.after(ms, () => stream.destroy());
        };
        allow(HEADERS_MS);
        connections.set(stream, { from: socket.channel.remote, scope: own, allow, pending: 0 });
        stream.once('finish', () => void socket.close()).once('close', () => void own.close());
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
