import { deserialize, serialize } from 'node:v8';
import type { Pattern } from '../config/pattern';
import type { Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import type { Reading } from '../reading/reading';
import type { Stage, Transform } from './filter';

/** A filter as it is configured. */
export interface Step {
  readonly type: string;
  readonly asset?: Pattern;
  /** For one with a memory: the same as long as its settings are, so that a changed filter starts afresh. */
  readonly memoryKey?: string;
  create(saved: unknown, saveSoon: () => void): Transform | Stage;
}

interface Losses {
  /** A filter chose to drop a reading. */
  dropped(type: string, reading: Reading): void;
  /** A filter threw. */
  failed(reason: string): void;
}

interface Memory {
  /** What an earlier chain's `save` gave. */
  readonly saved?: string | null;
  readonly saveSoon?: () => void;
}

/** Arrivals that go back by more than this many microseconds show a step of the clock. */
const STEP_BACK = 1e6;

export const hasMemory = (steps: readonly Step[]): boolean => steps.some(({ memoryKey }) => memoryKey !== undefined);

/** The name under which the buffer keeps a part's filter memories. It is stored, so it must not change. */
export const memoryNote = (label: string): string => `filters of ${label}`;

/** For an output: a filter that throws is worth a warning. `onLoss` hears of every reading that goes, either way. */
export const loggedLosses = (log: Logger, onLoss: () => void = () => {}): Losses => ({
  dropped: onLoss,
  failed(reason) {
    onLoss();
    log.warn(`dropped a reading: ${reason}`);
  },
});

function unpack(saved: Memory['saved']): Map<string, unknown> {
  try {
    return new Map(saved ? (deserialize(Buffer.from(saved, 'base64')) as Map<string, unknown>) : []);
  } catch {
    // Only a newer Node could have written what this one cannot read.
    return new Map();
  }
}

/** The filters of one source or output, in order. */
export class FilterChain {
  /** When the last reading arrived. */
  latest = -Infinity;
  private readonly transforms: Transform[] = [];
  private readonly stages: { index: number; key: string; stage: Stage }[] = [];
  private readonly timed: typeof this.stages;

  constructor(
    private readonly steps: readonly Step[],
    private readonly losses: Losses,
    { saved, saveSoon = () => {} }: Memory = {},
  ) {
    const states = unpack(saved);
    for (const [index, step] of steps.entries()) {
      const key = `${step.memoryKey} ${steps.slice(0, index).filter((it) => it.memoryKey === step.memoryKey).length}`;
      const made = step.create(states.get(key), saveSoon);
      this.transforms.push(typeof made === 'function' ? made : made.transform);
      if (typeof made !== 'function') this.stages.push({ index, key, stage: made });
    }
    this.timed = this.stages.filter(({ stage }) => 'expire' in stage);
    this.latest = (states.get('latest') as number | undefined) ?? -Infinity;
  }

  get holding(): boolean {
    return this.stages.some(({ stage }) => stage.holding);
  }

  /** The filters' memories, in V8's serialisation, which later versions of Node are bound to read. */
  save(): string {
    const states = this.stages.map(({ key, stage }) => [key, stage.save()] as const);
    return serialize(new Map([...states, ['latest', this.latest]])).toString('base64');
  }

  run(readings: Reading[]): Reading[] {
    if (this.steps.length === 0) return readings;
    const results: Reading[] = [];
    for (const reading of readings) this.take(reading, results);
    return results;
  }

  /**
   * Adds what becomes of one reading to `results`, after what its arrival shows to be over. So a backlog closes the
   * same windows, in the same order, as a timer does for live readings.
   */
  take(reading: Reading, results: Reading[]): void {
    if (this.timed.length > 0) {
      this.expire(reading.arrived < this.latest - STEP_BACK ? Infinity : reading.arrived, results);
      this.latest = reading.arrived;
    }
    this.pass(reading, results, 0);
  }

  /**
   * Adds what is over by `now`, given that nothing has arrived since. Filters take turns in order of time, so that
   * what one gives to the next does not depend on how often this is called.
   */
  expire(now: number, results: Reading[] = []): Reading[] {
    for (;;) {
      let first = this.timed[0];
      for (const each of this.timed) if ((each.stage.due as number) < (first.stage.due as number)) first = each;
      const due = first?.stage.due ?? Infinity;
      if (due > now || due === Infinity) return results;
      try {
        for (const reading of first.stage.expire?.(this.timed.length > 1 ? due : now) ?? [])
          this.pass(reading, results, first.index + 1);
      } catch (error) {
        this.losses.failed(`the ${this.steps[first.index].type} filter failed: ${messageOf(error)}`);
        return results;
      }
    }
  }

  private pass(input: Reading, results: Reading[], first: number): void {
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
