// The blocks of a pcapng file (draft-ietf-opsawg-pcapng, section 4), little-endian, with times in microseconds.

/** From the tcpdump project's list of link types. */
export const [LINK_RAW_IP, LINK_RTAC_SERIAL] = [101, 250];

const [SECTION, INTERFACE, PACKET] = [0x0a0d0d0a, 1, 6];
const [COMMENT, INTERFACE_NAME, APPLICATION, FLAGS, DROP_COUNT] = [1, 2, 4, 2, 4];
const BYTE_ORDER = 0x1a2b3c4d;

function words(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32LE(value >>> 0, 4 * index));
  return bytes;
}

const padded = (bytes: Buffer): Buffer[] => [bytes, Buffer.alloc(-bytes.length & 3)];
const option = (code: number, value: Buffer): Buffer[] => [words(code + (value.length << 16)), ...padded(value)];
const text = (code: number, value: string): Buffer[] => option(code, Buffer.from(value.slice(0, 1000)));

/** `body` ends with at least one option. */
function block(type: number, body: Buffer[]): Buffer {
  const length = body.reduce((sum, part) => sum + part.length, 16);
  return Buffer.concat([words(type, length), ...body, words(0, length)]);
}

/** Version 1.0, of unknown length. */
export const sectionBlock = (): Buffer =>
  block(SECTION, [words(BYTE_ORDER, 1, -1, -1), ...text(APPLICATION, 'Tidegate')]);

export const interfaceBlock = (linkType: number, name: string): Buffer =>
  block(INTERFACE, [words(linkType, 0), ...text(INTERFACE_NAME, name)]);

export interface Captured {
  readonly interface: number;
  readonly time: number;
  readonly outbound: boolean;
  readonly comment?: string;
  /** Packets lost just before this one. */
  readonly lost: number;
}

export function packetBlock({ interface: id, time, outbound, comment, lost }: Captured, bytes: Buffer): Buffer {
  return block(PACKET, [
    words(id, Math.floor(time / 2 ** 32), time, bytes.length, bytes.length),
    ...padded(bytes),
    ...option(FLAGS, words(outbound ? 2 : 1)),
    ...(lost > 0 ? option(DROP_COUNT, words(lost, 0)) : []),
    ...(comment === undefined ? [] : text(COMMENT, comment)),
  ]);
}
