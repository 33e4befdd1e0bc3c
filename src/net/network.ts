import { once } from 'node:events';
import { lstatSync, unlinkSync } from 'node:fs';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import type { SecureContextOptions } from 'node:tls';
import { Scope } from '../loop/scope';
import { errorCode, libc } from '../os/libc';
import { type Address, formatAddress, type HostPort } from './address';
import type { DatagramHandler, DatagramOptions, DatagramSocket } from './datagram';
import { dial, type Resolver, systemResolver } from './dial';
import { Socket, timedOut } from './socket';
import { type Channel, Tap } from './tap';
import type { Tuning } from './tuning';

/** PEM files. A listener with a `ca` demands a client certificate that it has signed. */
export interface TlsOptions extends Pick<SecureContextOptions, 'ca' | 'cert' | 'key' | 'passphrase'> {
  /** The name that the server's certificate must have, if not the one dialled. */
  readonly serverName?: string;
  /** False accepts any server. */
  readonly verify?: boolean;
}

export interface ConnectOptions extends Tuning {
  /** For the name's look-up, the connection and TLS together. */
  readonly deadline?: number;
  readonly tls?: TlsOptions;
  readonly resolver?: Resolver;
}

export interface ListenOptions extends Tuning {
  readonly tls?: TlsOptions;
  /** Further connections are closed as they come. */
  readonly mostConnections?: number;
  /** Only this user may connect to the Unix socket. */
  readonly ownerOnly?: boolean;
}

export interface Listener {
  /** With the port that the kernel chose, if 0 was asked for. */
  readonly address: Address;
  readonly state: 'listening' | 'closed';
  /** Also closes the connections it accepted. */
  close(): Promise<void>;
}

const CONNECT_MS = 10_000;
const HANDSHAKE_MS = 10_000;
const MOST_CONNECTIONS = 256;

const AF_UNIX = 1;
const SOCK_STREAM_CLOEXEC = 1 | 0o2000000;
const socketpair = libc<[number, number, number, Int32Array]>('int socketpair(int, int, int, _Out_ int *fds)');

/** Makes sockets for one part. They belong to its scope, and their bytes pass its tap. */
export class Network {
  constructor(
    readonly scope: Scope = Scope.root(),
    readonly tap: Tap = new Tap(scope.report),
    readonly part: string = 'main',
  ) {}

  async connect(address: Address, options: ConnectOptions = {}): Promise<Socket> {
    const { deadline = CONNECT_MS, tls, resolver = systemResolver } = options;
    const attempt = this.scope.child();
    const givenUp = new Promise<never>((_, reject) => {
      attempt.after(deadline, () => reject(timedOut(`connecting to ${formatAddress(address)}`, deadline)));
      attempt.defer(() => reject(new Error('connecting was cancelled')));
    });
    let raw: net.Socket | undefined;
    try {
      raw = await Promise.race([dial(attempt, address, resolver), givenUp]);
      const stream = tls ? await Promise.race([secure(raw, address, tls), givenUp]) : raw;
      return this.wrap('connect', stream, raw, address, options);
    } catch (error) {
      raw?.destroy();
      throw error;
    } finally {
      void attempt.close();
    }
  }

  async listen(address: Address, accept: (socket: Socket) => void, options: ListenOptions = {}): Promise<Listener> {
    const { tls } = options;
    const tlsServer = tls
      ? (await import('node:tls')).createServer({
          ...tls,
          allowHalfOpen: true,
          noDelay: true,
          requestCert: tls.ca !== undefined,
          handshakeTimeout: HANDSHAKE_MS,
        })
      : undefined;
    const server = tlsServer ?? net.createServer({ allowHalfOpen: true, noDelay: true });
    server.maxConnections = options.mostConnections ?? MOST_CONNECTIONS;
    if ('path' in address) await this.removeIfStale(address.path);
    // The file is made within this call, so it is never there with a wider mode.
    const umask = options.ownerOnly ? process.umask(0o177) : undefined;
    try {
      server.listen(address);
    } finally {
      if (umask !== undefined) process.umask(umask);
    }
    await once(server, 'listening');

    const scope = this.scope.child();
    const accepted = new Network(scope, this.tap, this.part);
    const open = new Set<net.Socket>();
    server.on('error', scope.report);
    server.on('connection', (raw: net.Socket) => {
      open.add(raw.once('close', () => open.delete(raw)));
    });
    tlsServer?.on('tlsClientError', (_, socket) => socket.destroy());
    server.on(tls ? 'secureConnection' : 'connection', (stream: net.Socket) => {
      scope.guard(() => accept(accepted.wrap('accept', stream, stream, address, options)));
    });
    scope.defer(async () => {
      const closed = once(server.close(), 'close');
      for (const raw of open) raw.destroy();
      await closed;
    });
    const bound = server.address();
    return {
      address: bound && typeof bound === 'object' ? { host: bound.address, port: bound.port } : address,
      get state() {
        return scope.closed ? 'closed' : 'listening';
      },
      close: () => scope.close(),
    };
  }

  async udp(local: HostPort, handler: DatagramHandler, options: DatagramOptions = {}): Promise<DatagramSocket> {
    return (await import('./datagram')).DatagramSocket.bind(this, local, handler, options);
  }

  /** Two Unix sockets, connected to each other. */
  pair(): [Socket, Socket] {
    const fds = new Int32Array(2);
    socketpair(AF_UNIX, SOCK_STREAM_CLOEXEC, 0, fds);
    return [this.adopt(fds[0]), this.adopt(fds[1])];
  }

  /** Takes over the descriptor of a connected stream socket. */
  adopt(fd: number, tuning: Tuning = {}): Socket {
    const raw = new net.Socket({ fd, readable: true, writable: true, allowHalfOpen: true });
    return this.wrap('connect', raw, raw, { path: '' }, { nagle: false, ...tuning });
  }

  /** Puts an open serial port behind the same API and tap. */
  serial(port: Duplex, path: string): Socket {
    return this.announce('connect', { part: this.part, transport: 'serial', remote: { path } }, port);
  }

  private wrap(type: 'connect' | 'accept', stream: net.Socket, raw: net.Socket, via: Address, tuning: Tuning): Socket {
    const { localAddress, localPort = 0, remoteAddress = '', remotePort = 0 } = raw;
    const channel: Channel = localAddress
      ? {
          part: this.part,
          transport: 'encrypted' in stream ? 'tls' : 'tcp',
          local: { host: localAddress, port: localPort },
          remote: { host: remoteAddress, port: remotePort },
        }
      : { part: this.part, transport: 'unix', [type === 'accept' ? 'local' : 'remote']: via };
    const socket = this.announce(type, channel, stream, raw);
    socket.tune(tuning);
    return socket;
  }

  private announce(type: 'connect' | 'accept', channel: Channel, stream: Duplex, raw?: net.Socket): Socket {
    if (this.tap.active) this.tap.emit({ type, channel });
    return new Socket(this.scope, this.tap, channel, stream, raw);
  }

  /** A crash leaves a Unix socket's file behind, and it would block the next listener for ever. */
  private async removeIfStale(path: string): Promise<void> {
    if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
    try {
      (await this.connect({ path })).destroy();
    } catch (error) {
      if (errorCode(error) === 'ECONNREFUSED') unlinkSync(path);
    }
  }
}

async function secure(raw: net.Socket, address: Address, options: TlsOptions): Promise<net.Socket> {
  const { connect } = await import('node:tls');
  const { serverName = 'host' in address ? address.host : 'localhost', verify = true, ...files } = options;
  // RFC 6066, section 3: an IP address is checked against the certificate, but is not sent as a server name.
  const name = net.isIP(serverName) ? { host: serverName } : { servername: serverName };
  const stream = connect({ socket: raw, rejectUnauthorized: verify, ...name, ...files });
  await once(
    stream.on('error', () => {}),
    'secureConnect',
  );
  return stream;
}
