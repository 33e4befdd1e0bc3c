import { once } from 'node:events';
import { lstatSync, unlinkSync } from 'node:fs';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import { Scope } from '../loop/scope';
import { errorCode } from '../os/libc';
import { type Address, classifyAddress, formatAddress, type HostPort } from './address';
import type { DatagramHandler, DatagramOptions, DatagramSocket } from './datagram';
import { dial, type Resolver, systemResolver } from './dial';
import type { Intent } from './intent';
import type { Plan, Route, Routing } from './router';
import { Socket, timedOut } from './socket';
import { SocketSet } from './socket-set';
import { AF_UNIX, SOCK_STREAM_CLOEXEC, socketpair } from './syscalls';
import { type Channel, type Protocol, Tap, type Verdict } from './tap';
import { secure, tlsAcceptor, type TlsOptions } from './tls';
import { descriptorOf, resetOnClose, type Tuning } from './tuning';

export interface ConnectOptions extends Tuning {
  /** For the name's look-up, the connection and TLS together. */
  readonly deadline?: number;
  readonly tls?: TlsOptions;
  readonly resolver?: Resolver;
  readonly protocol?: Protocol;
  /** With one, the connection goes by the uplink that the policy picks. Without, by the system's routes. */
  readonly intent?: Intent;
}

export interface ListenOptions extends Tuning {
  readonly tls?: TlsOptions;
  readonly protocol?: Protocol;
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
const MOST_CONNECTIONS = 256;

const dropped = (): Error =>
  Object.assign(new Error('an event filter dropped the connection'), { code: 'ECONNABORTED' });

/** Makes sockets for one part. They belong to its scope, and their bytes pass its tap. */
export class Network {
  constructor(
    readonly scope: Scope = Scope.root(),
    readonly tap: Tap = new Tap(scope.report),
    readonly part: string = 'main',
    private readonly routing?: Routing,
  ) {}

  connect(address: Address, options: ConnectOptions = {}): Promise<Socket> {
    return this.connectBy(this.plan(address, options.intent), address, options);
  }

  /** Connections to one address, which are used again once released. */
  socketSet(address: Address, options: ConnectOptions = {}): SocketSet {
    return new SocketSet(this.scope, (intent, idle) => {
      const plan = this.plan(address, intent, idle);
      const fitting = idle.findLast(({ channel }) => channel.uplink === undefined || channel.uplink === plan?.first);
      return fitting ?? this.connectBy(plan, address, options);
    });
  }

  async listen(address: Address, accept: (socket: Socket) => void, options: ListenOptions = {}): Promise<Listener> {
    const handshake = options.tls && (await tlsAcceptor(options.tls));
    const server = net.createServer({ allowHalfOpen: true, noDelay: true });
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
    const open = new Set<net.Socket>();
    server.on('error', scope.report);
    server.on('connection', (raw: net.Socket) => {
      open.add(raw.on('error', () => {}).once('close', () => open.delete(raw)));
      const channel = this.channelOf(raw, address, options, true);
      const verdict = this.tap.pass({ type: 'accept', channel });
      let wrapped = false;
      const hand = (stream: net.Socket): void =>
        scope.guard(() => {
          wrapped = true;
          const socket = new Socket(scope, this.tap, channel, stream, stream, verdict.delay);
          socket.tune(options);
          accept(socket);
        });
      const cause = verdict.drop ? dropped().message : 'the TLS handshake failed';
      raw.once('close', () => wrapped || this.tap.pass({ type: 'close', channel, cause }));
      if (verdict.drop) {
        scope.guard(() => resetOnClose(descriptorOf(raw)));
        raw.destroy();
      } else if (handshake) handshake(raw, hand);
      else hand(raw);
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
    const socket = this.announce(this.channelOf(raw, { path: '' }, {}), raw, raw);
    socket.tune({ nagle: false, ...tuning });
    return socket;
  }

  /** Puts an open serial port behind the same API and tap. */
  serial(port: Duplex, path: string, protocol?: Protocol): Socket {
    return this.announce({ part: this.part, transport: 'serial', remote: { path }, protocol }, port);
  }

  /** The same for a stream to a named endpoint. It may hold anything, so it is never dumped. */
  carry(stream: Duplex, name: string, accepted: boolean): Socket {
    return this.announce({ part: this.part, transport: 'remote', name, accepted, protocol: 'hidden' }, stream);
  }

  private plan(destination: Address, intent: Intent | undefined, idle: readonly Socket[] = []): Plan | undefined {
    if (!intent || 'path' in destination || classifyAddress(destination) === 'loopback') return undefined;
    const connected = idle.flatMap(({ channel }) => channel.uplink ?? []);
    return this.routing?.plan({ part: this.part, destination, intent, connected });
  }

  private async connectBy(plan: Plan | undefined, address: Address, options: ConnectOptions): Promise<Socket> {
    const { deadline = CONNECT_MS, tls, resolver = systemResolver } = options;
    const attempt = this.scope.child();
    const givenUp = new Promise<never>((_, reject) => {
      attempt.after(deadline, () => reject(timedOut(`connecting to ${formatAddress(address)}`, deadline)));
      attempt.defer(() => reject(new Error('connecting was cancelled')));
    });
    let raw: net.Socket | undefined;
    let route: Route | undefined;
    try {
      if (plan) ({ raw, route } = await Promise.race([plan.dial(attempt, resolver), givenUp]));
      else raw = await Promise.race([dial(attempt, address, resolver), givenUp]);
      const channel = { ...this.channelOf(raw, address, options), uplink: route?.uplink };
      const stream = tls ? await Promise.race([secure(raw, address, tls), givenUp]) : raw;
      const socket = this.announce(channel, stream, raw);
      socket.tune({ ...route?.tuning, ...options });
      route?.carry(socket);
      if (route) this.routing?.took(route);
      return socket;
    } catch (error) {
      raw?.destroy();
      if (!this.scope.closed) route?.failed();
      throw error;
    } finally {
      void attempt.close();
    }
  }

  private channelOf(raw: net.Socket, via: Address, { tls, protocol }: ListenOptions, accepted = false): Channel {
    const { localAddress, localPort = 0, remoteAddress = '', remotePort = 0 } = raw;
    const common = { part: this.part, protocol, accepted };
    if (!localAddress && 'path' in via) return { ...common, transport: 'unix', [accepted ? 'local' : 'remote']: via };
    return {
      ...common,
      transport: tls ? 'tls' : 'tcp',
      local: { host: localAddress ?? '', port: localPort },
      remote: { host: remoteAddress, port: remotePort },
      name: 'host' in via && !accepted ? via.host : undefined,
    };
  }

  private announce(channel: Channel, stream: Duplex, raw?: net.Socket): Socket {
    const { drop, delay }: Verdict = this.tap.pass({ type: channel.accepted ? 'accept' : 'connect', channel });
    const socket = new Socket(this.scope, this.tap, channel, stream, raw, delay);
    if (!drop) return socket;
    socket.reset(dropped());
    throw dropped();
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
