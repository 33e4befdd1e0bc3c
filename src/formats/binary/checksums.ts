interface Checksum {
  /** In bytes. */
  readonly size: 1 | 2 | 4;
  /** Its own specification sends the low byte first, whatever the order of the data. */
  readonly lowFirst?: boolean;
  readonly of: (bytes: Buffer) => number;
}

function reflect(value: number, bits: number): number {
  let result = 0;
  for (let bit = 0; bit < bits; bit++) result = (result << 1) | ((value >>> bit) & 1);
  return result >>> 0;
}

/** Takes the parameters by which catalogues of CRCs list them. */
function crc(bits: 8 | 16 | 32, polynomial: number, initial: number, reflected: boolean, finalXor = 0): Checksum {
  // An unreflected register is kept at the top of 32 bits, so that one loop does for every width.
  const shift = reflected ? 0 : 32 - bits;
  const divisor = reflected ? reflect(polynomial, bits) : polynomial << shift;
  const start = reflected ? reflect(initial, bits) : initial << shift;
  const table = Int32Array.from({ length: 256 }, (_, byte) => {
    let value = reflected ? byte : byte << 24;
    for (let bit = 0; bit < 8; bit++)
      value = reflected ? (value >>> 1) ^ (value & 1 ? divisor : 0) : (value << 1) ^ (value < 0 ? divisor : 0);
    return value;
  });
  return {
    size: (bits / 8) as 1 | 2 | 4,
    of(bytes) {
      let value = start;
      for (const byte of bytes)
        value = reflected ? (value >>> 8) ^ table[(value ^ byte) & 0xff] : (value << 8) ^ table[(value >>> 24) ^ byte];
      return ((value >>> shift) ^ finalXor) >>> 0;
    },
  };
}

const sum = (bytes: Buffer): number => bytes.reduce((total, byte) => total + byte, 0);

function fletcher(bytes: Buffer, modulus: number): number {
  let [low, high] = [0, 0];
  for (const byte of bytes) {
    low = (low + byte) % modulus;
    high = (high + low) % modulus;
  }
  return high * 256 + low;
}

/** Each is made only when it is named, as a CRC has a table. */
export const CHECKSUMS = {
  sum8: () => ({ size: 1, of: (bytes) => sum(bytes) & 0xff }),
  'sum8-negated': () => ({ size: 1, of: (bytes) => -sum(bytes) & 0xff }),
  'sum8-inverted': () => ({ size: 1, of: (bytes) => ~sum(bytes) & 0xff }),
  sum16: () => ({ size: 2, of: (bytes) => sum(bytes) & 0xffff }),
  xor8: () => ({ size: 1, of: (bytes) => bytes.reduce((total, byte) => total ^ byte, 0) }),
  fletcher16: () => ({ size: 2, of: (bytes) => fletcher(bytes, 255) }),
  ubx: () => ({ size: 2, lowFirst: true, of: (bytes) => fletcher(bytes, 256) }),
  crc8: () => crc(8, 0x07, 0, false),
  'crc8-maxim': () => crc(8, 0x31, 0, true),
  'crc8-sensirion': () => crc(8, 0x31, 0xff, false),
  'crc8-dvb-s2': () => crc(8, 0xd5, 0, false),
  'crc16-modbus': () => ({ ...crc(16, 0x8005, 0xffff, true), lowFirst: true }),
  'crc16-arc': () => crc(16, 0x8005, 0, true),
  'crc16-ccitt-false': () => crc(16, 0x1021, 0xffff, false),
  'crc16-xmodem': () => crc(16, 0x1021, 0, false),
  'crc16-kermit': () => crc(16, 0x1021, 0, true),
  'crc16-x25': () => ({ ...crc(16, 0x1021, 0xffff, true, 0xffff), lowFirst: true }),
  'crc16-mcrf4xx': () => crc(16, 0x1021, 0xffff, true),
  crc32: () => crc(32, 0x04c11db7, 0xffffffff, true, 0xffffffff),
  crc32c: () => crc(32, 0x1edc6f41, 0xffffffff, true, 0xffffffff),
  'crc32-mpeg2': () => crc(32, 0x04c11db7, 0xffffffff, false),
} satisfies Record<string, () => Checksum>;

export type ChecksumName = keyof typeof CHECKSUMS;
