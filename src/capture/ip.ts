import ipaddr from 'ipaddr.js';
import type { HostPort } from '../net/address';

/** RFC 9293, section 3.1. */
export const [FIN, SYN, RST, PSH, ACK] = [1, 2, 4, 8, 16];
/** What fits in one IP packet, with room for the headers. */
export const LARGEST_SEGMENT = 65_000;
const [TCP, UDP] = [6, 17];
/** A no-op and the largest window scale (RFC 7323), so that Wireshark never thinks the window full. */
const SYN_OPTIONS = Buffer.of(1, 3, 3, 14);

export interface End {
  readonly address: Buffer;
  readonly port: number;
}

/** Two ends in one family. */
export function endsOf(...both: [HostPort, HostPort]): End[] {
  const addresses = both.map(({ host }) => ipaddr.process(host.split('%')[0]));
  const mixed = addresses[0].kind() !== addresses[1].kind();
  return addresses.map((address, index) => ({
    address: Buffer.from(
      (mixed && address instanceof ipaddr.IPv4 ? address.toIPv4MappedAddress() : address).toByteArray(),
    ),
    port: both[index].port,
  }));
}

/** RFC 1071. Only the last of `parts` may have an odd length. */
function checksum(start: number, ...parts: Buffer[]): number {
  let sum = start;
  for (const part of parts) for (let at = 0; at < part.length; at += 2) sum += part[at] * 256 + (part[at + 1] ?? 0);
  return 0xffff - (sum % 0xffff || 0xffff);
}

function ipPacket(from: End, to: End, protocol: number, header: Buffer, payload: Buffer): Buffer {
  const length = header.length + payload.length;
  header.writeUInt16BE(from.port, 0);
  header.writeUInt16BE(to.port, 2);
  const sum = checksum(protocol + length, from.address, to.address, header, payload);
  header.writeUInt16BE(protocol === UDP ? sum || 0xffff : sum, protocol === UDP ? 6 : 16);
  const v4 = from.address.length === 4;
  // RFC 791 and RFC 8200, each section 3.
  const front = v4
    ? Buffer.of(0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, protocol, 0, 0)
    : Buffer.of(0x60, 0, 0, 0, 0, 0, protocol, 64);
  front.writeUInt16BE(v4 ? 20 + length : length, v4 ? 2 : 4);
  if (v4) front.writeUInt16BE(checksum(0, front, from.address, to.address), 10);
  return Buffer.concat([front, from.address, to.address, header, payload]);
}

export function tcpPacket(
  from: End,
  to: End,
  flags: number,
  [sequence, acknowledged]: number[],
  payload: Buffer,
): Buffer {
  const header = Buffer.concat([Buffer.alloc(20), flags & SYN ? SYN_OPTIONS : Buffer.alloc(0)]);
  header.writeUInt32BE(sequence >>> 0, 4);
  header.writeUInt32BE(flags & ACK ? acknowledged >>> 0 : 0, 8);
  header[12] = header.length << 2;
  header[13] = flags;
  header.writeUInt16BE(0xffff, 14);
  return ipPacket(from, to, TCP, header, payload);
}

export function udpPacket(from: End, to: End, payload: Buffer): Buffer {
  const header = Buffer.alloc(8);
  header.writeUInt16BE(8 + payload.length, 4);
  return ipPacket(from, to, UDP, header, payload);
}
