import { EventEmitter } from 'node:events';
import type { ISocketLike } from 'node-opcua';
import type { Scope } from '../loop/scope';
import type { HostPort } from '../net/address';
import type { Socket } from '../net/socket';

/** OPC UA Part 6, section 7.1.2.6: each of its two strings is under 4096 bytes. */
const LONGEST_REVERSE_HELLO = 8208;

/** For connections that come in, from a client or a server that dials. */
export const ACCEPTED_KEEPALIVE = { delay: 30_000, interval: 10_000, count: 3 };

/** One of our sockets, in the shape in which node-opcua wants Node's. Nothing is read until `resume`. */
class LibrarySocket extends EventEmitter {
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly scope: Scope,
    private first: Buffer | undefined,
  ) {
    super();
    socket.pause();
    ({ host: this.remoteAddress, port: this.remotePort } = (socket.channel.remote ?? {}) as Partial<HostPort>);
    void socket.closed.then((error) => {
      scope.guard(() => this.emit('close', error !== undefined));
      void scope.close();
    });
  }

  get destroyed(): boolean {
    return this.socket.state === 'closed';
  }

  resume(): void {
    const take = (bytes: Buffer): void => void this.emit('data', bytes);
    // The library adds its listeners after this call.
    this.scope.soon(() => {
      if (this.first) take(this.first);
      this.first = undefined;
      this.socket.onData(take, () => this.socket.destroy());
    });
  }

  write(bytes: Buffer, done?: (error?: Error | null) => void): void {
    this.socket.send(bytes, done);
  }

  end(): void {
    void this.socket.close(1000);
  }

  /** The library ends a healthy channel this way too, straight after its last words. */
  destroy(): void {
    this.socket.destroy();
  }

  /** A quiet client is no fault, and a quiet server is noticed by our own heartbeat. */
  setTimeout = (): this => this;
  setKeepAlive = (): this => this;
  setNoDelay = (): this => this;
}

/** `first` is what has been read from it already. */
export const forLibrary = (socket: Socket, scope: Scope, first?: Buffer): ISocketLike =>
  new LibrarySocket(
    socket,
    scope.child((error) => socket.destroy(error as Error)),
    first,
  );

export interface ReverseHello {
  readonly serverUri: string;
  readonly endpointUrl: string;
}

export function encodeReverseHello({ serverUri, endpointUrl }: ReverseHello): Buffer {
  const sized = (bytes: Buffer, more = 0): Buffer => {
    const length = Buffer.alloc(4);
    length.writeInt32LE(bytes.length + more);
    return Buffer.concat([length, bytes]);
  };
  const body = Buffer.concat([serverUri, endpointUrl].map((text) => sized(Buffer.from(text))));
  return Buffer.concat([Buffer.from('RHEF'), sized(body, 8)]);
}

export async function readReverseHello(socket: Socket, deadline: number): Promise<ReverseHello> {
  const head = await socket.readExactly(8, deadline);
  const size = head.readUInt32LE(4);
  if (head.toString('latin1', 0, 4) !== 'RHEF' || size < 16 || size > LONGEST_REVERSE_HELLO)
    throw new Error('it did not begin with a ReverseHello');
  const body = await socket.readExactly(size - 8, deadline);
  const end = 4 + Math.max(0, body.readInt32LE(0));
  return { serverUri: body.toString('utf8', 4, end), endpointUrl: body.toString('utf8', end + 4) };
}
