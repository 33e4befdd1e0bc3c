import dgram from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import type { Scope } from '../loop/scope';
import type { HostPort } from './address';
import { type Channel, PASS, type Tap } from './tap';

/** Further datagrams that a filter wants delayed are dropped. */
const MOST_DELAYED = 1024;

export interface DatagramOptions {
  /** Multicast groups to join. */
  readonly groups?: readonly string[];
  /** The address of the interface that multicast uses. */
  readonly interface?: string;
  /** How many routers outgoing multicast may cross, plus one. */
  readonly multicastTtl?: number;
  readonly sendBuffer?: number;
  readonly receiveBuffer?: number;
}

export type DatagramHandler = (bytes: Buffer, from: HostPort) => void;

/** A bound UDP socket. */
export class DatagramSocket {
  private delayed = 0;

  private constructor(
    private readonly scope: Scope,
    private readonly tap: Tap,
    private readonly channel: Channel & { local: HostPort },
    private readonly udp: dgram.Socket,
  ) {}

  static async bind(
    { scope: owner, tap, part }: { scope: Scope; tap: Tap; part: string },
    { host, port }: HostPort,
    handler: DatagramHandler,
    options: DatagramOptions,
  ): Promise<DatagramSocket> {
    const udp = dgram.createSocket({
      type: isIP(host) === 6 ? 'udp6' : 'udp4',
      // Several programs on one machine may listen to one group.
      reuseAddr: options.groups !== undefined,
      sendBufferSize: options.sendBuffer,
      recvBufferSize: options.receiveBuffer,
    });
    const scope = owner.child();
    try {
      await once(udp.bind(port, host), 'listening');
      for (const group of options.groups ?? []) udp.addMembership(group, options.interface);
      if (options.interface !== undefined) udp.setMulticastInterface(options.interface);
      if (options.multicastTtl !== undefined) udp.setMulticastTTL(options.multicastTtl);
    } catch (error) {
      udp.close();
      await scope.close();
      throw error;
    }
    const channel = {
      part,
      transport: 'udp',
      local: { host: udp.address().address, port: udp.address().port },
    } as const;
    const socket = new DatagramSocket(scope, tap, channel, udp);
    udp.on('error', scope.report);
    udp.on('message', (bytes, sender) => {
      const peer = { host: sender.address, port: sender.port };
      socket.pass('receive', bytes, peer, (passed) => scope.guard(() => handler(passed, peer)));
    });
    scope.defer(async () => {
      await once(udp.close(), 'close');
      tap.pass({ type: 'close', channel });
    });
    return socket;
  }

  get address(): HostPort {
    return this.channel.local;
  }

  get state(): 'open' | 'closed' {
    return this.scope.closed ? 'closed' : 'open';
  }

  send(bytes: Buffer, peer: HostPort): Promise<void> {
    return new Promise((resolve, reject) => {
      const send = (passed: Buffer): void =>
        this.udp.send(passed, peer.port, peer.host, (error) => (error ? reject(error) : resolve()));
      if (!this.pass('send', bytes, peer, send)) resolve();
    });
  }

  close(): Promise<void> {
    return this.scope.close();
  }

  /** Gives whether the filters let it go `onward` at once. */
  private pass(type: 'send' | 'receive', given: Buffer, peer: HostPort, onward: (bytes: Buffer) => void): boolean {
    const { tap, channel } = this;
    const { drop, delay, bytes = given } = tap.active ? tap.pass({ type, channel, bytes: given, peer }) : PASS;
    if (!drop && !delay) onward(bytes);
    else if (delay && this.delayed < MOST_DELAYED) {
      this.delayed++;
      this.scope.after(delay, () => {
        this.delayed--;
        onward(bytes);
      });
    }
    return !drop && !delay;
  }
}
