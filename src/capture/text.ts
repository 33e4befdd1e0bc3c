import { formatAddress } from '../net/address';
import { formatTime } from '../reading/time';
import type { Packet } from './recorder';

const MOST_HEX_BYTES = 4096;
const ARROWS = { send: '>', receive: '<', connect: '>', accept: '<', close: '-' };

function hexLines(bytes: Buffer): string[] {
  const lines: string[] = [];
  for (let at = 0; at < Math.min(bytes.length, MOST_HEX_BYTES); at += 16) {
    const row = bytes.subarray(at, at + 16);
    const hex = row.toString('hex').replace(/..(?!$)/g, '$& ');
    lines.push(
      `  ${at.toString(16).padStart(4, '0')}  ${hex.padEnd(47)}  ${row.toString('latin1').replace(/[^ -~]/g, '.')}`,
    );
  }
  return lines;
}

function whatOf(packet: Packet): string {
  if ('bytes' in packet) return packet.codec.describe(packet.bytes);
  if (packet.type === 'skip') return `(${packet.count} bytes not captured: no whole message of up to 1 MiB)`;
  if (packet.type === 'close') return packet.cause === undefined ? 'close' : `close: ${packet.cause}`;
  const { transport, uplink } = packet.channel;
  return `${packet.type} ${transport}${uplink === undefined ? '' : ` by ${uplink}`}`;
}

/** One line, and with `hex` its bytes under it. */
export function describePacket(packet: Packet, hex: boolean): string[] {
  const { part, remote, local } = packet.channel;
  const end = ('peer' in packet ? packet.peer : undefined) ?? remote ?? local;
  const arrow = ARROWS[packet.type === 'skip' ? packet.direction : packet.type];
  const line = `${formatTime(packet.time).slice(11, 23)} ${part} ${arrow} ${end ? formatAddress(end) : '?'} ${whatOf(packet)}`;
  return [line, ...(hex && 'bytes' in packet ? hexLines(packet.bytes) : [])];
}
