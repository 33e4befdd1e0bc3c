import { number } from '../config/types';

export const SCALAR_TYPES = [
  'int8',
  'uint8',
  'int16',
  'uint16',
  'int32',
  'uint32',
  'int64',
  'uint64',
  'float32',
  'float64',
] as const;
export type ScalarType = (typeof SCALAR_TYPES)[number];

/** A is the most significant byte. For other widths, `CDAB` reverses the 16-bit words, and `BADC` the bytes in each. */
export const BYTE_ORDERS = ['ABCD', 'CDAB', 'BADC', 'DCBA'] as const;
export type ByteOrder = (typeof BYTE_ORDERS)[number];

export const scalingOptions = {
  scale: number('Multiplies the number').default(1),
  offset: number('Added after that').default(0),
};

/** A number of a fixed width among bytes. */
export interface Scalar {
  readonly type: ScalarType;
  readonly order: ByteOrder;
  readonly scale: number;
  readonly offset: number;
}

export const sizeOf = (type: ScalarType): number => Number(type.slice(type.search(/\d/))) / 8;

/** Where each byte, from the most significant, lies. */
function placesOf(size: number, order: ByteOrder): number[] {
  const [reversed, swapped] = [order === 'CDAB' || order === 'DCBA', order === 'BADC' || order === 'DCBA'];
  return Array.from({ length: size }, (_, index) =>
    size === 1 ? 0 : (reversed ? size - 2 - (index & ~1) : index & ~1) + ((index & 1) ^ Number(swapped)),
  );
}

/** The shortest decimal that is this float: 0.1, and not 0.10000000149. */
function shortest(float: number): number {
  if (Number.isInteger(float) && Math.abs(float) <= 2 ** 24) return float;
  for (let digits = 6; digits < 9; digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
  return Number(float.toPrecision(9));
}

const scratch = Buffer.alloc(8);

const READERS: Record<ScalarType, () => number | bigint> = {
  int8: () => scratch.readInt8(),
  uint8: () => scratch[0],
  int16: () => scratch.readInt16BE(),
  uint16: () => scratch.readUInt16BE(),
  int32: () => scratch.readInt32BE(),
  uint32: () => scratch.readUInt32BE(),
  int64: () => scratch.readBigInt64BE(),
  uint64: () => scratch.readBigUInt64BE(),
  float32: () => shortest(scratch.readFloatBE()),
  float64: () => scratch.readDoubleBE(),
};

/** Gives a function that scales a raw number. A 64-bit integer stays exact unless it is scaled. */
export function scaler(scale: number, offset: number): (raw: number | bigint) => number | bigint {
  if (scale === 1 && offset === 0) return (raw) => raw;
  // Rounding to 15 digits makes 2305 times 0.1 come out as 230.5.
  return (raw) => Number((Number(raw) * scale + offset).toPrecision(15));
}

/** Gives a function that reads it at a place. */
export function scalarReader({ type, order, scale, offset }: Scalar): (bytes: Buffer, at: number) => number | bigint {
  const [places, read, scaled] = [placesOf(sizeOf(type), order), READERS[type], scaler(scale, offset)];
  return (bytes, at) => {
    for (let index = 0; index < places.length; index++) scratch[index] = bytes[at + places[index]];
    return scaled(read());
  };
}

/** The bytes that read back as `value`. Throws if there are none. */
export function scalarBytes({ type, order, scale, offset }: Scalar, value: number | bigint): Buffer {
  const size = sizeOf(type);
  const raw = scale === 1 && offset === 0 ? value : (Number(value) - offset) / scale;
  const misfit = new Error(`${value} does not fit the type ${type}${raw === value ? '' : ' at this scale'}`);
  if (type === 'float32' || type === 'float64') {
    if (!Number.isFinite(type === 'float32' ? Math.fround(Number(raw)) : Number(raw))) throw misfit;
    if (type === 'float32') scratch.writeFloatBE(Number(raw), 4);
    else scratch.writeDoubleBE(Number(raw));
  } else {
    if (typeof raw === 'number' && !(Math.abs(raw - Math.round(raw)) < 1e-6)) throw misfit;
    const whole = typeof raw === 'bigint' ? raw : BigInt(Math.round(raw));
    if (whole !== (type.startsWith('u') ? BigInt.asUintN(size * 8, whole) : BigInt.asIntN(size * 8, whole)))
      throw misfit;
    scratch.writeBigUInt64BE(BigInt.asUintN(64, whole));
  }
  const bytes = Buffer.alloc(size);
  for (const [index, place] of placesOf(size, order).entries()) bytes[place] = scratch[8 - size + index];
  return bytes;
}
