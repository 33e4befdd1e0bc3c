import { parseNumber } from '../../reading/number';
import type { Value } from '../../reading/value';

/** A field holds something that it cannot. */
export class FieldError extends Error {}

/** What a sentence says. Undefined stands for an empty field. */
export type Datapoints = Record<string, Value | undefined>;

export interface Report {
  readonly datapoints: Datapoints;
  /** Milliseconds since midnight, UTC. */
  readonly timeOfDay?: number;
  /** That midnight, in milliseconds since 1970. */
  readonly date?: number;
}

export interface SentenceType {
  /** How many fields its oldest version has. */
  readonly fields: number;
  read(sentence: Sentence): Report;
}

/** Undoes the noise that arithmetic leaves in the last digits. */
export const rounded = (value: number, decimals: number): number => Number(value.toFixed(decimals)) + 0;

/** A sentence's fields, numbered from 1 as in the standard. One past the end is empty, as older versions have fewer. */
export class Sentence {
  private readonly fields: readonly string[];

  constructor(text: string) {
    this.fields = text.split(',');
  }

  get count(): number {
    return this.fields.length - 1;
  }

  text(index: number): string {
    return this.fields.at(index)?.trim() ?? '';
  }

  number(index: number, min = -Infinity, max = Infinity): number | undefined {
    const text = this.text(index);
    if (text === '' || /^nan$/i.test(text)) return undefined;
    const value = parseNumber(text);
    if (typeof value !== 'number' || !Number.isFinite(value)) throw this.wrong(index, 'a number');
    if (value < min || value > max) throw this.wrong(index, 'in range');
    return value;
  }

  /** A number in another unit, of which one is `factor` of ours. */
  converted(index: number, factor: number): number | undefined {
    const value = this.number(index);
    return value === undefined || factor === 1 ? value : rounded(value * factor, 3);
  }

  bearing(index: number): number | undefined {
    return this.number(index, -360, 360);
  }

  /** A number whose sign is the letter after it. `letters` are the positive one and the negative one. */
  signed(index: number, letters: string): number | undefined {
    const value = this.number(index);
    if (value === undefined || value === 0) return value && 0;
    const side = [...letters].indexOf(this.text(index + 1));
    if (side < 0) throw this.wrong(index + 1, [...letters].join(' or '));
    return side === 0 ? value : -value;
  }

  /** Reads the four fields from `index` on. Undefined if they are empty. */
  position(index: number): { latitude: number; longitude: number } | undefined {
    const [latitude, longitude] = [this.degrees(index, 'NS', 90), this.degrees(index + 2, 'EW', 180)];
    return latitude === undefined || longitude === undefined ? undefined : { latitude, longitude };
  }

  /** From hhmmss.sss, in milliseconds. Second 60 is a leap second. */
  timeOfDay(index: number): number | undefined {
    if (this.text(index) === '') return undefined;
    const match = /^([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)$/.exec(this.text(index));
    if (!match) throw this.wrong(index, 'a time');
    return Math.round((Number(match[1]) * 3600 + Number(match[2]) * 60 + Number(match[3])) * 1000);
  }

  wrong(index: number, expected: string): FieldError {
    return new FieldError(`field ${index} is not ${expected}`);
  }

  /** From degrees and minutes run together, as dddmm.mmmm. */
  private degrees(index: number, letters: string, most: number): number | undefined {
    const value = this.signed(index, letters);
    if (value === undefined) return undefined;
    const minutes = Math.abs(value) % 100;
    const degrees = Math.floor(Math.abs(value) / 100) + minutes / 60;
    // Some receivers round 59.99996 minutes up to 60, and do not carry.
    if (minutes > 60 || degrees > most || !/^[\d.]+$/.test(this.text(index)))
      throw this.wrong(index, most === 90 ? 'a latitude' : 'a longitude');
    return rounded(Math.sign(value) * degrees, 9);
  }
}
