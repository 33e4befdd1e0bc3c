import { isIP } from 'node:net';
import { type Address, formatAddress, type HostPort } from '../net/address';
import type { Channel } from '../net/tap';
import { ACK, type End, endsOf, FIN, LARGEST_SEGMENT, PSH, RST, SYN, tcpPacket, udpPacket } from './ip';
import { standInConnect } from './mqtt';
import { interfaceBlock, LINK_RAW_IP, LINK_RTAC_SERIAL, packetBlock, sectionBlock } from './pcapng';
import type { Packet } from './recorder';

/** On these ports Wireshark expects TLS, and would not decode the plain text. */
const PLAIN_PORTS: Partial<Record<number, number>> = { 8883: 1883, 443: 80 };
const MOST_REMEMBERED = 1024;
/** The event types of an RTAC serial header. */
const [SERIAL_SENT, SERIAL_RECEIVED] = [1, 2];
const NOTHING = Buffer.alloc(0);

/** Each pair has our end first. */
interface Stream {
  readonly ends: End[];
  readonly sequences: number[];
}

/** Makes a pcapng file from packets, inventing the IP, TCP and UDP headers that a socket's user never sees. */
export class Synthesis {
  private blocks = [sectionBlock(), interfaceBlock(LINK_RAW_IP, 'network')];
  private readonly serialPorts = new Map<string, number>();
  /** Null for the second end of a connection within the gateway, which would put each packet in twice. */
  private readonly streams = new WeakMap<Channel, Stream | null>();
  private readonly seen = new Set<string>();
  private count = 0;
  private time = 0;
  private lost = 0;

  /** The bytes of the file since the last call. */
  take(): Buffer {
    return Buffer.concat(this.blocks.splice(0));
  }

  /** Sequence numbers run on over `lost` packets, so Wireshark goes on decoding. */
  add(packet: Packet, lost: number): void {
    const { channel } = packet;
    this.time = packet.time;
    this.lost += lost + Number(packet.type === 'skip');
    if (channel.transport === 'serial' || channel.transport === 'udp') {
      if (!('bytes' in packet)) return;
      const outbound = packet.type === 'send';
      if (channel.transport === 'serial') return this.serial(channel, outbound, packet.bytes);
      const ends = endsOf(channel.local as HostPort, this.asHost(packet.peer, 0));
      return this.write(
        0,
        outbound,
        udpPacket(ends[outbound ? 0 : 1], ends[outbound ? 1 : 0], packet.bytes.subarray(0, LARGEST_SEGMENT)),
      );
    }
    if (!this.streams.has(channel) && packet.type !== 'close')
      this.open(channel, packet.type !== 'connect' && packet.type !== 'accept');
    const stream = this.streams.get(channel);
    if (!stream) return;
    if ('bytes' in packet) {
      for (let at = 0; at < packet.bytes.length; at += LARGEST_SEGMENT)
        this.segment(stream, packet.type === 'send', PSH | ACK, packet.bytes.subarray(at, at + LARGEST_SEGMENT));
    } else if (packet.type === 'close') {
      const { cause } = packet;
      this.segment(stream, cause === undefined, (cause === undefined ? FIN : RST) | ACK, NOTHING, cause);
    }
  }

  private open(channel: Channel, late: boolean): void {
    const { part, accepted = false, transport, protocol } = channel;
    const ends = [channel.local, channel.remote].map((end, index) =>
      this.asHost(end, index === Number(accepted) ? 0 : 1),
    );
    const [key, mirror] = [ends, ends.toReversed()].map((pair) => pair.map(formatAddress).join());
    if (this.seen.delete(mirror)) return void this.streams.set(channel, null);
    if (this.seen.size === MOST_REMEMBERED) this.seen.clear();
    this.seen.add(key);

    const server = ends[accepted ? 0 : 1];
    const port = (transport === 'tls' && PLAIN_PORTS[server.port]) || server.port;
    ends[accepted ? 0 : 1] = { ...server, port };
    // A connection on ports that were used before is told apart by its first sequence number.
    const start = ++this.count * 0x10001;
    const stream = { ends: endsOf(ends[0], ends[1]), sequences: [start, start] };
    this.streams.set(channel, stream);
    const comment = `${part}, ${transport} to port ${server.port}${late ? ', open before the capture began' : ''}`;
    this.segment(stream, !accepted, SYN, NOTHING, comment);
    this.segment(stream, accepted, SYN | ACK, NOTHING);
    this.segment(stream, !accepted, ACK, NOTHING);
    if (late && (protocol === 'mqtt' || protocol === 'mqtt5'))
      this.segment(
        stream,
        !accepted,
        PSH | ACK,
        standInConnect(protocol === 'mqtt5' ? 5 : 4),
        'Made up, to give the version',
      );
  }

  /** A Unix socket has no address, so it gets one on loopback: port 1 for the server. */
  private asHost(end: Address | undefined, isServer: number): HostPort {
    if (end && 'host' in end && isIP(end.host)) return end;
    return { host: '127.0.0.1', port: isServer || 1024 + (this.count % 60_000) };
  }

  private segment(
    { ends, sequences }: Stream,
    outbound: boolean,
    flags: number,
    payload: Buffer,
    comment?: string,
  ): void {
    const [from, to] = outbound ? [0, 1] : [1, 0];
    this.write(0, outbound, tcpPacket(ends[from], ends[to], flags, [sequences[from], sequences[to]], payload), comment);
    sequences[from] = (sequences[from] + payload.length + (flags & (SYN | FIN) ? 1 : 0)) >>> 0;
  }

  private serial({ remote }: Channel, outbound: boolean, bytes: Buffer): void {
    const name = formatAddress(remote as Address);
    if (!this.serialPorts.has(name)) {
      this.serialPorts.set(name, this.serialPorts.size + 1);
      this.blocks.push(interfaceBlock(LINK_RTAC_SERIAL, name));
    }
    const header = Buffer.alloc(12);
    header.writeUInt32BE(Math.floor(this.time / 1e6) >>> 0, 0);
    header.writeUInt32BE(this.time % 1e6, 4);
    header[8] = outbound ? SERIAL_SENT : SERIAL_RECEIVED;
    this.write(this.serialPorts.get(name) as number, outbound, Buffer.concat([header, bytes]));
  }

  private write(id: number, outbound: boolean, bytes: Buffer, comment?: string): void {
    this.blocks.push(packetBlock({ interface: id, time: this.time, outbound, comment, lost: this.lost }, bytes));
    this.lost = 0;
  }
}
