import { crc32 } from 'node:zlib';

/** The first byte of a key. The state sorts next to the newest block, so most commits rewrite one leaf page. */
export const enum Kind {
  Format = 0x46,
  SetAside = 0x61,
  History = 0x68,
  Block = 0x72,
  State = 0x73,
}

/** One LMDB value. It repeats its key and has a checksum, so it can be found and trusted without LMDB's tree. */
export interface Part {
  readonly kind: Kind;
  readonly number: number;
  readonly index: number;
  /** How many parts the record has. */
  readonly of: number;
  /** The commit that wrote it. */
  readonly generation: number;
  readonly payload: Buffer;
}

export const PAGE = 4096;
export const PAGE_HEADER = 24;
export const MAGIC = Buffer.from([0xf7, 0x54, 0x47, 0x9d]);
export const KEY_BYTES = 9;
/** Magic 4, CRC-32 of the rest 4, key 9, parts 2, generation 6, payload length 2. */
const PART_HEADER = 27;
/** A value of several pages needs them in a row, and the gaps left over would grow the file. So no value is. */
export const PART_PAYLOAD = PAGE - PAGE_HEADER - PART_HEADER;
/** A leaf's share of each entry. Leaves are often only half full. */
const ENTRY_COST = 96;

export function keyOf(kind: Kind, number: number, index = 0): Buffer {
  const key = Buffer.allocUnsafe(KEY_BYTES);
  key[0] = kind;
  key.writeUIntBE(number, 1, 6);
  key.writeUInt16BE(index, 7);
  return key;
}

export const numberOfKey = (key: Buffer): number => key.readUIntBE(1, 6);

const partsFor = (length: number): number => Math.max(1, Math.ceil(length / PART_PAYLOAD));

/** About how much of the file a record of this length takes. LMDB keeps values under half a page inside a leaf. */
export function costOf(length: number): number {
  const parts = partsFor(length);
  const last = length - (parts - 1) * PART_PAYLOAD + PART_HEADER;
  return (parts - 1) * PAGE + Math.min(PAGE, 2 * last) + parts * ENTRY_COST;
}

export function encodeParts(kind: Kind, number: number, generation: number, record: Buffer): Buffer[] {
  const of = partsFor(record.length);
  return Array.from({ length: of }, (_, index) => {
    const payload = record.subarray(index * PART_PAYLOAD, (index + 1) * PART_PAYLOAD);
    const value = Buffer.concat([MAGIC, MAGIC, keyOf(kind, number, index), Buffer.alloc(10), payload]);
    value.writeUInt16LE(of, 17);
    value.writeUIntLE(generation, 19, 6);
    value.writeUInt16LE(payload.length, 25);
    value.writeUInt32LE(crc32(value.subarray(8)), 4);
    return value;
  });
}

/** The part at the start of `bytes`, if one is there whole and, where `key` is given, belongs under that key. */
export function decodePart(bytes: Buffer, key?: Buffer): Part | undefined {
  if (bytes.length < PART_HEADER || MAGIC.compare(bytes, 0, 4) !== 0) return undefined;
  const end = PART_HEADER + bytes.readUInt16LE(25);
  if (end > bytes.length || crc32(bytes.subarray(8, end)) !== bytes.readUInt32LE(4)) return undefined;
  if (key && key.compare(bytes, 8, 17) !== 0) return undefined;
  return {
    kind: bytes[8],
    number: bytes.readUIntBE(9, 6),
    index: bytes.readUInt16BE(15),
    of: bytes.readUInt16LE(17),
    generation: bytes.readUIntLE(19, 6),
    payload: bytes.subarray(PART_HEADER, end),
  };
}
