import type { Scope } from '../loop/scope';

const SAMPLE_MS = 5000;
const MOST_SAMPLES = 60;
/** A change this large gives a rate that does not jump with each reading. */
const TELLING = 20;

/** How fast some numbers change: over the last seconds if they are quick, and over up to five minutes if not. */
export class Meters<K extends object> {
  /** Times and values, newest first. */
  private readonly samples = new WeakMap<K, [number, number][]>();

  constructor(
    private readonly keys: () => readonly K[],
    private readonly valueOf: (key: K) => number,
    private readonly scope: Scope,
  ) {
    scope.every(SAMPLE_MS, () => this.sample());
  }

  /** To be called when there are new keys, too. */
  sample(): void {
    for (const key of this.keys()) {
      const earlier = this.samples.get(key)?.slice(0, MOST_SAMPLES) ?? [];
      this.samples.set(key, [[this.scope.clock.monotonic(), this.valueOf(key)], ...earlier]);
    }
  }

  /** The change in a second. */
  rate(key: K): number {
    const [now, value] = [this.scope.clock.monotonic(), this.valueOf(key)];
    const samples = this.samples.get(key) ?? [];
    const [time, then] = samples.find(([time, then]) => now - time >= SAMPLE_MS && Math.abs(value - then) >= TELLING) ??
      samples.at(-1) ?? [now, value];
    return (value - then) / Math.max((now - time) / 1000, 1);
  }
}
