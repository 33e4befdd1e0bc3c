// What endpoints send each other, through the broker or directly. None of it is trusted: TLS runs inside `data`.
// A packet is its kind (1 byte), the id of its link (12), and then what the kind has. Numbers take 6 bytes, big-endian.

export type Body =
  /** The caller's claim to a public key, which TLS will test. */
  | { readonly kind: 'call'; readonly key: string }
  | { readonly kind: 'answer' }
  /** `stamp` is the sender's time in milliseconds. Without bytes it only asks for an `ack`. */
  | { readonly kind: 'data'; readonly offset: number; readonly stamp: number; readonly bytes: Buffer }
  /** All before `offset` has come. `stamp` is that of the latest data, and a `gap` is an ack for data that came early. */
  | { readonly kind: 'ack' | 'gap'; readonly offset: number; readonly stamp: number }
  /** The link is over, or was never known. */
  | { readonly kind: 'reset' | 'unlisted' };

export const LINK_ID_BYTES = 12;
export const LARGEST_SEGMENT = 32 * 1024;

const KINDS = ['call', 'answer', 'data', 'ack', 'gap', 'reset', 'unlisted'] as const;
const HEAD = 1 + LINK_ID_BYTES;
/** What comes before the bytes of `data`. */
export const NUMBERED = HEAD + 12;
const LONGEST_KEY = 64;

/** `link` is in hex. */
export function encodePacket(link: string, body: Body): Buffer {
  const rest = 'bytes' in body ? body.bytes : Buffer.from('key' in body ? body.key : '');
  const start = 'offset' in body ? NUMBERED : HEAD;
  const packet = Buffer.allocUnsafe(start + rest.length);
  packet[0] = KINDS.indexOf(body.kind);
  packet.write(link, 1, 'hex');
  if ('offset' in body) packet.writeUIntBE(body.stamp, packet.writeUIntBE(body.offset, HEAD, 6), 6);
  packet.set(rest, start);
  return packet;
}

/** Undefined for anything that is no packet. */
export function decodePacket(packet: Buffer): { link: string; body: Body } | undefined {
  const kind = KINDS.at(packet[0]);
  if (packet.length < HEAD || packet.length > NUMBERED + LARGEST_SEGMENT || !kind) return undefined;
  const link = packet.toString('hex', 1, HEAD);
  if (kind === 'call') return { link, body: { kind, key: packet.toString('latin1', HEAD, HEAD + LONGEST_KEY) } };
  if (kind === 'answer' || kind === 'reset' || kind === 'unlisted') return { link, body: { kind } };
  if (packet.length < NUMBERED) return undefined;
  const numbers = { offset: packet.readUIntBE(HEAD, 6), stamp: packet.readUIntBE(HEAD + 6, 6) };
  return {
    link,
    body: kind === 'data' ? { kind, ...numbers, bytes: packet.subarray(NUMBERED) } : { kind, ...numbers },
  };
}
