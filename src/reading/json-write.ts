import type { Reading } from './reading';
import { formatTime } from './time';
import { DataBuffer, Image, Matrix, type Value } from './value';

const INITIAL_BYTES = 16 * 1024;
const KEPT_BYTES = 512 * 1024;
/** The longest number, with some to spare. */
const NUMBER_BYTES = 32;
const [ZERO, MINUS, POINT, COMMA, CLOSE_BRACE] = Buffer.from('0-.,}');
const ID = Buffer.from('{"id":');
const SCALES = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];

const base64 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');

/**
 * Writes readings as UTF-8 JSON. Going through strings takes three times as long, most of it in collecting them.
 * Images and data buffers are JSON strings, spelt as Fledge spells them.
 */
export class JsonWriter {
  private buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  length = 0;
  /** All between the id and the first datapoint, which readings that arrived together share. */
  private middle = Buffer.alloc(0);
  private asset = '';
  private timestamp = NaN;

  /** What has been written. It is overwritten by whatever is written next. */
  take(): Buffer {
    const bytes = this.buffer.subarray(0, this.length);
    if (this.buffer.length > KEPT_BYTES) this.buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
    this.length = 0;
    return bytes;
  }

  /** One ASCII character. */
  character(character: string): void {
    this.reserve(1);
    this.buffer[this.length++] = character.charCodeAt(0);
  }

  reading({ id, asset, timestamp, layout, values }: Reading): void {
    if (asset !== this.asset || timestamp !== this.timestamp) {
      this.middle = Buffer.from(
        `,"asset":${JSON.stringify(asset)},"timestamp":"${formatTime(timestamp)}","readings":{`,
      );
      this.asset = asset;
      this.timestamp = timestamp;
    }
    const keys = layout.jsonKeys;
    this.bytes(ID);
    this.number(id);
    this.bytes(this.middle);
    for (let index = 0; index < values.length; index++) {
      this.bytes(keys[index]);
      const value = values[index];
      if (typeof value === 'number') this.number(value);
      else this.value(value);
    }
    this.reserve(2);
    this.buffer[this.length++] = CLOSE_BRACE;
    this.buffer[this.length++] = CLOSE_BRACE;
  }

  value(value: Value): void {
    if (typeof value === 'number') this.number(value);
    else if (typeof value === 'string') this.text(JSON.stringify(value));
    else if (typeof value !== 'object') this.text(`${value}`);
    else if (value instanceof Image)
      this.text(`"__DPIMAGE:${value.width},${value.height},${value.depth}_${base64(value.bytes)}"`);
    else if (value instanceof DataBuffer) this.text(`"__DATABUFFER:${value.itemSize}${base64(value.bytes)}"`);
    else if (value instanceof Map) {
      this.several('{}', value, ([key, item]) => {
        this.text(`${JSON.stringify(key)}:`);
        this.value(item);
      });
    } else this.several<Value>('[]', value instanceof Matrix ? value.rows : value, (item) => this.value(item));
  }

  private several<T>(brackets: string, items: Iterable<T>, write: (item: T) => void): void {
    this.character(brackets[0]);
    const start = this.length;
    for (const item of items) {
      this.reserve(1);
      if (this.length > start) this.buffer[this.length++] = COMMA;
      write(item);
    }
    this.character(brackets[1]);
  }

  /** The same digits as `String` gives. */
  private number(value: number): void {
    this.reserve(NUMBER_BYTES);
    const size = Math.abs(value);
    // Up to 15 digits, only one decimal with the fewest places can round to a given double.
    for (let places = 0; places < SCALES.length && size * SCALES[places] < 1e15; places++) {
      const whole = Math.round(size * SCALES[places]);
      if (whole / SCALES[places] !== size) continue;
      if (value < 0) this.buffer[this.length++] = MINUS;
      return this.decimal(whole, places);
    }
    // With an exponent, a large double is not read back as an exact integer.
    const digits = size < 2 ** 53 ? `${value}` : size < Infinity ? value.toExponential() : 'null';
    for (let index = 0; index < digits.length; index++) this.buffer[this.length++] = digits.charCodeAt(index);
  }

  private decimal(whole: number, places: number): void {
    const { buffer } = this;
    let digits = 1;
    for (let bound = 10; bound <= whole; bound *= 10) digits++;
    if (digits <= places) digits = places + 1;
    let at = (this.length += places > 0 ? digits + 1 : digits);
    // In two halves, each of which fits the processor's integers.
    const high = whole < 1e9 ? 0 : Math.floor(whole / 1e9);
    let rest = (whole - high * 1e9) | 0;
    for (let index = 0; index < digits; index++) {
      if (index === 9) rest = high | 0;
      if (index === places && places > 0) buffer[--at] = POINT;
      const next = (rest / 10) | 0;
      buffer[--at] = ZERO + rest - next * 10;
      rest = next;
    }
  }

  private bytes(bytes: Uint8Array): void {
    const count = bytes.length;
    this.reserve(count);
    const { buffer, length } = this;
    if (count > 32) buffer.set(bytes, length);
    else for (let index = 0; index < count; index++) buffer[length + index] = bytes[index];
    this.length = length + count;
  }

  private text(text: string): void {
    this.reserve(text.length < 1024 ? 3 * text.length : Buffer.byteLength(text));
    this.length += this.buffer.write(text, this.length);
  }

  private reserve(more: number): void {
    if (this.length + more <= this.buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.length + more));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }
}

const shared = new JsonWriter();

export function readingToJson(reading: Reading): string {
  shared.length = 0;
  shared.reading(reading);
  return shared.take().toString();
}

export function valueToJson(value: Value): string {
  shared.length = 0;
  shared.value(value);
  return shared.take().toString();
}
