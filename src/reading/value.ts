/** A 2-D float array. Rows may differ in length. */
export class Matrix {
  constructor(readonly rows: readonly Float64Array[]) {}
}

export class Image {
  constructor(
    readonly width: number,
    readonly height: number,
    /** Bits in a pixel. */
    readonly depth: number,
    readonly bytes: Uint8Array,
  ) {}
}

/** Raw items of one size, from 1 to 9 bytes each. */
export class DataBuffer {
  constructor(
    readonly itemSize: number,
    readonly bytes: Uint8Array,
  ) {}
}

/** A `bigint` is a 64-bit integer. NaN means "no value", and is `null` in JSON. Values are never changed in place. */
export type Value =
  string | boolean | number | bigint | Float64Array | Matrix | Map<string, Value> | Value[] | Image | DataBuffer;

export type ValueType =
  'string' | 'boolean' | 'number' | 'array' | 'matrix' | 'dictionary' | 'list' | 'image' | 'buffer';

/** How deep dictionaries and lists may nest inside a datapoint. */
export const MOST_DEPTH = 32;

export function typeOf(value: Value): ValueType {
  if (typeof value === 'string') return 'string';
  if (typeof value === 'boolean') return 'boolean';
  if (typeof value === 'number' || typeof value === 'bigint') return 'number';
  if (value instanceof Float64Array) return 'array';
  if (value instanceof Matrix) return 'matrix';
  if (value instanceof Map) return 'dictionary';
  if (value instanceof Image) return 'image';
  return value instanceof DataBuffer ? 'buffer' : 'list';
}

/** No less than the bytes that a value takes in the buffer. Throws for anything that is not a value. */
export function weigh(value: Value, depth = 0): number {
  if (typeof value === 'number' || typeof value === 'boolean') return 9;
  if (typeof value === 'string') return 8 + Buffer.byteLength(value) * (value.isWellFormed() ? 1 : 2);
  if (typeof value === 'bigint') {
    if (value < -(2n ** 63n) || value >= 2n ** 64n) throw new RangeError('an integer does not fit in 64 bits');
    return 9;
  }
  if (value instanceof Float64Array) return 8 + value.byteLength;
  if (value instanceof Image || value instanceof DataBuffer) return 32 + value.bytes.length;
  if (value instanceof Matrix) return value.rows.reduce((sum, row) => sum + weigh(row), 8);
  if (depth >= MOST_DEPTH) throw new RangeError(`a value is nested more than ${MOST_DEPTH} deep`);
  let sum = 8;
  if (value instanceof Map) for (const [key, item] of value) sum += weigh(key) + weigh(item, depth + 1);
  else if (Array.isArray(value)) for (const item of value) sum += weigh(item, depth + 1);
  else throw new TypeError(`${value === null ? 'null' : typeof value} is not a datapoint value`);
  return sum;
}

export function weighAll(values: readonly Value[]): number {
  let sum = 0;
  for (const value of values) sum += weigh(value);
  return sum;
}

/** A copy of `text` that does not keep alive the larger string it may have been cut from. For long-lived tables. */
export function detach(text: string): string {
  return JSON.parse(JSON.stringify(text)) as string;
}
