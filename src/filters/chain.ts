import type { Pattern } from '../config/pattern';
import { messageOf } from '../log/printable';
import type { Reading } from '../reading/reading';
import type { Transform } from './filter';

/** A filter as it is configured. */
export interface Step {
  readonly type: string;
  readonly asset?: Pattern;
  create(): Transform;
}

export interface Losses {
  /** A filter chose to drop a reading. */
  dropped(type: string, reading: Reading): void;
  /** A filter threw. */
  failed(reason: string): void;
}

/** The filters of one source or output, in order. */
export class FilterChain {
  private readonly transforms: Transform[];

  constructor(
    private readonly steps: readonly Step[],
    private readonly losses: Losses,
  ) {
    this.transforms = steps.map((step) => step.create());
  }

  run(readings: Reading[]): Reading[] {
    if (this.steps.length === 0) return readings;
    const results: Reading[] = [];
    for (const reading of readings) this.pass(reading, results);
    return results;
  }

  /** Adds what becomes of one reading to `results`. */
  pass(input: Reading, results: Reading[], first = 0): void {
    let reading = input;
    for (let index = first; index < this.steps.length; index++) {
      const { type, asset } = this.steps[index];
      if (asset && !asset(reading.asset)) continue;
      let result: ReturnType<Transform>;
      try {
        result = this.transforms[index](reading);
      } catch (error) {
        return this.losses.failed(`the ${type} filter failed: ${messageOf(error)}`);
      }
      if (result === undefined) return this.losses.dropped(type, reading);
      if (Array.isArray(result)) {
        for (const each of result) this.pass(each, results, index + 1);
        return;
      }
      reading = result;
    }
    results.push(reading);
  }
}
