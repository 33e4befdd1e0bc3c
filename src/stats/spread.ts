import type { Value } from '../reading/value';

const SCALE = 2 ** -64;

/** The least, greatest and mean of some values. Only numbers and booleans count, and a 64-bit integer stays exact. */
export class Spread {
  count = 0;
  min: number | bigint = Infinity;
  max: number | bigint = -Infinity;
  private sum = 0;
  /** For when that overflows: some devices send the largest double to mean "no value". */
  private scaledSum = 0;

  get mean(): number {
    return Number.isFinite(this.sum) ? this.sum / this.count : this.scaledSum / this.count / SCALE;
  }

  add(value: Value | undefined): void {
    const number = typeof value === 'boolean' ? Number(value) : value;
    if (typeof number === 'number' ? !Number.isFinite(number) : typeof number !== 'bigint') return;
    const taken = number as number | bigint;
    this.count++;
    this.sum += Number(taken);
    this.scaledSum += Number(taken) * SCALE;
    if (taken < this.min) this.min = taken;
    if (taken > this.max) this.max = taken;
  }
}
