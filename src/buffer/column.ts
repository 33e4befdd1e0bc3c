import { DataBuffer, Image, Matrix, type Value } from '../reading/value';
import type { ByteReader, ByteWriter } from './bytes';

// These numbers are part of the stored format.
const enum Coding {
  Tagged = 0,
  Doubles = 1,
  /** Whole multiples of a power of ten, each as its difference from the one before. */
  Steps = 2,
  /** The same, each as its distance above the smallest. */
  Offsets = 3,
}

const enum Tag {
  False = 0,
  True = 1,
  Number = 2,
  Text = 3,
  Unsigned = 4,
  Negative = 5,
  Floats = 6,
  Matrix = 7,
  Dictionary = 8,
  List = 9,
  Image = 10,
  DataBuffer = 11,
}

const SCALES = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
/** The difference of two such numbers still fits `ByteWriter.signed`. */
const LARGEST_SCALED = 2 ** 51;

/** Whether `value` comes back bit for bit from a whole number of 1/`scale`. */
function fits(value: number, scale: number): boolean {
  const whole = Math.round(value * scale);
  return whole / scale === value && Math.abs(whole) < LARGEST_SCALED && (value !== 0 || 1 / value > 0);
}

/** The fewest decimal places that hold every value exactly, or -1. Sensors print decimals, so there usually are. */
function decimalPlaces(values: readonly number[]): number {
  let places = 0;
  for (let index = 0; index < values.length; index++) {
    if (fits(values[index], SCALES[places])) continue;
    if (++places === SCALES.length) return -1;
    index = -1;
  }
  return places;
}

export function writeNumbers(out: ByteWriter, values: readonly number[]): void {
  const places = decimalPlaces(values);
  if (places < 0) {
    out.count(Coding.Doubles);
    for (const value of values) out.double(value);
    return;
  }
  const scale = SCALES[places];
  let [least, most, travelled] = [values[0], values[0], 0];
  for (let index = 1; index < values.length; index++) {
    const value = values[index];
    if (value < least) least = value;
    else if (value > most) most = value;
    travelled += Math.abs(value - values[index - 1]);
  }
  // Noise jumps across its whole range, and its differences would take a bit more than the values themselves.
  const noisy = travelled > ((most - least) * values.length) / 4;
  out.count(noisy ? Coding.Offsets : Coding.Steps);
  out.count(places);
  let base = Math.round((noisy ? least : values[0]) * scale);
  out.signed(base);
  for (let index = 0; index < values.length; index++) {
    const whole = Math.round(values[index] * scale);
    if (noisy) out.count(whole - base);
    else {
      out.signed(whole - base);
      base = whole;
    }
  }
}

/** One datapoint's values in a run of like readings. */
export function writeColumn(out: ByteWriter, values: readonly Value[]): void {
  if (values.every((value) => typeof value === 'number')) return writeNumbers(out, values);
  out.count(Coding.Tagged);
  for (const value of values) writeValue(out, value);
}

export function readColumn(input: ByteReader, length: number): Value[] {
  const coding: Coding = input.count();
  if (coding === Coding.Tagged) return Array.from({ length }, () => readValue(input));
  if (coding === Coding.Doubles) return Array.from({ length }, () => input.double());
  const scale = SCALES[input.count()];
  const values = new Array<number>(length);
  let base = input.signed();
  for (let index = 0; index < length; index++) {
    values[index] = (coding === Coding.Offsets ? base + input.count() : (base += input.signed())) / scale;
  }
  return values;
}

function writeFloats(out: ByteWriter, floats: Float64Array): void {
  out.count(floats.length);
  if (floats.length > 0) writeNumbers(out, Array.from(floats));
}

function readFloats(input: ByteReader): Float64Array {
  const length = input.count();
  return Float64Array.from(length > 0 ? (readColumn(input, length) as number[]) : []);
}

function writeValue(out: ByteWriter, value: Value): void {
  if (typeof value === 'boolean') out.count(value ? Tag.True : Tag.False);
  else if (typeof value === 'number') {
    out.count(Tag.Number);
    out.double(value);
  } else if (typeof value === 'string') {
    out.count(Tag.Text);
    out.text(value);
  } else if (typeof value === 'bigint') {
    out.count(value < 0n ? Tag.Negative : Tag.Unsigned);
    out.uint64(value < 0n ? -value : value);
  } else if (value instanceof Float64Array) {
    out.count(Tag.Floats);
    writeFloats(out, value);
  } else if (value instanceof Matrix) {
    out.count(Tag.Matrix);
    out.count(value.rows.length);
    for (const row of value.rows) writeFloats(out, row);
  } else if (value instanceof Image) {
    for (const count of [Tag.Image, value.width, value.height, value.depth]) out.count(count);
    out.bytes(value.bytes);
  } else if (value instanceof DataBuffer) {
    out.count(Tag.DataBuffer);
    out.count(value.itemSize);
    out.bytes(value.bytes);
  } else if (value instanceof Map) {
    out.count(Tag.Dictionary);
    out.count(value.size);
    for (const [key, item] of value) {
      out.text(key);
      writeValue(out, item);
    }
  } else {
    out.count(Tag.List);
    out.count(value.length);
    for (const item of value) writeValue(out, item);
  }
}

function readValue(input: ByteReader): Value {
  const several = <T>(read: () => T): T[] => Array.from({ length: input.count() }, read);
  const tag: Tag = input.count();
  switch (tag) {
    case Tag.False:
    case Tag.True:
      return tag === Tag.True;
    case Tag.Number:
      return input.double();
    case Tag.Text:
      return input.text();
    case Tag.Unsigned:
      return input.uint64();
    case Tag.Negative:
      return -input.uint64();
    case Tag.Floats:
      return readFloats(input);
    case Tag.Matrix:
      return new Matrix(several(() => readFloats(input)));
    case Tag.Dictionary:
      return new Map(several(() => [input.text(), readValue(input)] as const));
    case Tag.List:
      return several(() => readValue(input));
    case Tag.Image:
      return new Image(input.count(), input.count(), input.count(), input.bytes());
    case Tag.DataBuffer:
      return new DataBuffer(input.count(), input.bytes());
    default:
      throw new RangeError('a block holds a value of unknown type');
  }
}
