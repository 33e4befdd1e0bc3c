import { parseNumber } from './number';
import { DataBuffer, Image, Matrix, type Value } from './value';

/** Each takes a hundred times its two characters in memory. The top three levels are an envelope, and are let go. */
const MOST_NESTED = 50_000;

const IMAGE = /^__DPIMAGE:(0|[1-9]\d{0,8}),(0|[1-9]\d{0,8}),(0|[1-9]\d{0,2})_(.*)$/;
const DATA_BUFFER = /^__DATABUFFER:([1-9])(.*)$/;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
// Beyond JSON, because Python and Arduino libraries print them for a failed sensor.
const WORD = /true|false|null|NaN|nan|-?Infinity|-?inf/y;

/**
 * Reads JSON as a value. `JSON.parse` would round 64-bit integers, reorder keys that look like numbers and nest
 * without limit. An array of numbers becomes a float array, and an array of those a matrix.
 */
export function parseJson(text: string, mostDepth: number): Value {
  return new Parser(text, mostDepth).document();
}

/** Reads a JSON array, handing over each item in turn so that they need not all be in memory. */
export function parseJsonArray(text: string, mostDepth: number, each: (item: Value) => void): void {
  new Parser(text, mostDepth).arrayDocument(each);
}

/** Only text that would be written back the same is taken as binary, so no string is ever altered. */
function binaryOrText(text: string): Value {
  const match = IMAGE.exec(text) ?? DATA_BUFFER.exec(text);
  if (!match) return text;
  const encoded = match[match.length - 1];
  const bytes = Buffer.from(encoded, 'base64');
  if (bytes.toString('base64') !== encoded) return text;
  const [first, second, third] = match.slice(1, -1).map(Number);
  return match.length === 3 ? new DataBuffer(first, bytes) : new Image(first, second, third, bytes);
}

class Parser {
  private at = 0;
  private nested = 0;

  constructor(
    private readonly text: string,
    private readonly mostDepth: number,
  ) {}

  document(): Value {
    const value = this.value(0);
    if (this.peek() !== undefined) this.fail('nothing more');
    return value;
  }

  arrayDocument(each: (item: Value) => void): void {
    if (!this.take('[')) throw new SyntaxError('expected a JSON array');
    this.items(1, each);
    if (this.peek() !== undefined) this.fail('nothing more');
  }

  private items(depth: number, each: (item: Value) => void): void {
    if (this.take(']')) return;
    do each(this.value(depth));
    while (this.take(','));
    if (!this.take(']')) this.fail('a comma or ]');
  }

  private value(depth: number): Value {
    const next = this.peek();
    if (next === '"') {
      const text = this.string();
      return text.startsWith('__D') ? binaryOrText(text) : text;
    }
    if (next === '{' || next === '[') {
      if (depth >= this.mostDepth) throw new SyntaxError(`JSON is nested more than ${this.mostDepth} deep`);
      if (depth > 2 && ++this.nested > MOST_NESTED)
        throw new SyntaxError(`JSON has over ${MOST_NESTED} nested arrays and objects`);
      this.at++;
      return next === '{' ? this.object(depth + 1) : this.array(depth + 1);
    }
    const from = this.at;
    if (this.skip(NUMBER)) return parseNumber(this.text, from, this.at) as number | bigint;
    if (!this.skip(WORD)) this.fail('a value');
    return next === 't' ? true : next === 'f' ? false : NaN;
  }

  private object(depth: number): Value {
    const entries = new Map<string, Value>();
    if (this.take('}')) return entries;
    do {
      if (this.peek() !== '"') this.fail('a name in double quotes');
      const key = this.string();
      if (!this.take(':')) this.fail('a colon');
      entries.set(key, this.value(depth));
    } while (this.take(','));
    if (!this.take('}')) this.fail('a comma or }');
    return entries;
  }

  private array(depth: number): Value {
    const items: Value[] = [];
    this.items(depth, (item) => items.push(item));
    if (items.every((item) => typeof item === 'number')) return Float64Array.from(items);
    return items.every((item) => item instanceof Float64Array) ? new Matrix(items) : items;
  }

  private string(): string {
    const { text } = this;
    const from = this.at;
    let escaped = false;
    for (let code = text.charCodeAt(++this.at); code !== 0x22; code = text.charCodeAt(++this.at)) {
      if (!(code >= 0x20)) this.fail('a closing quote');
      if (code !== 0x5c) continue;
      escaped = true;
      this.at++;
    }
    this.at++;
    if (!escaped) return text.slice(from + 1, this.at - 1);
    try {
      return JSON.parse(text.slice(from, this.at)) as string;
    } catch {
      this.at = from;
      return this.fail('a string with valid escapes');
    }
  }

  private skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.text)) return false;
    this.at = pattern.lastIndex;
    return true;
  }

  private peek(): string | undefined {
    let next: string | undefined = this.text[this.at];
    while (next === ' ' || next === '\n' || next === '\t' || next === '\r') next = this.text[++this.at];
    return next;
  }

  private take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.at++;
    return true;
  }

  private fail(expected: string): never {
    throw new SyntaxError(`not valid JSON: expected ${expected} at character ${this.at + 1}`);
  }
}
