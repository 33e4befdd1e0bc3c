import dgram from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import type { Scope } from '../loop/scope';
import type { HostPort } from './address';
import type { Channel, Tap } from './tap';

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
    udp.on('error', scope.report);
    udp.on('message', (bytes, sender) => {
      const peer = { host: sender.address, port: sender.port };
      if (tap.active) tap.emit({ type: 'receive', channel, bytes, peer });
      scope.guard(() => handler(bytes, peer));
    });
    scope.defer(async () => {
      await once(udp.close(), 'close');
      if (tap.active) tap.emit({ type: 'close', channel });
    });
    return new DatagramSocket(scope, tap, channel, udp);
  }

  get address(): HostPort {
    return this.channel.local;
  }

  get state(): 'open' | 'closed' {
    return this.scope.closed ? 'closed' : 'open';
  }

  send(bytes: Buffer, peer: HostPort): Promise<void> {
    if (this.tap.active) this.tap.emit({ type: 'send', channel: this.channel, bytes, peer });
    return new Promise((resolve, reject) => {
      this.udp.send(bytes, peer.port, peer.host, (error) => (error ? reject(error) : resolve()));
    });
  }

  close(): Promise<void> {
    return this.scope.close();
  }
}
