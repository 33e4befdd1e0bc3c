/** The only source of time. Tests pass their own. */
export interface Clock {
  /** Milliseconds that only ever rise, whatever happens to the date. */
  monotonic(): number;
  /** Microseconds since 1970, UTC. It may step either way. */
  wall(): number;
  /** Calls `wake` once, at monotonic time `at`, in place of any earlier request. `Infinity` only cancels. */
  wakeAt(at: number, wake: () => void): void;
}

/** Node fires a longer timeout at once. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

export class SystemClock implements Clock {
  private timeout: NodeJS.Timeout | undefined;
  private wallMinusMonotonic = 0;

  /** Counts from the machine's boot, so it is comparable between processes. */
  monotonic(): number {
    const [seconds, nanoseconds] = process.hrtime();
    return seconds * 1e3 + nanoseconds / 1e6;
  }

  /** `Date` has only milliseconds, so the fraction comes from the monotonic clock, anchored anew after a step. */
  wall(): number {
    const coarse = Date.now();
    const monotonic = this.monotonic();
    const error = monotonic + this.wallMinusMonotonic - coarse;
    if (error < 0 || error > 50) this.wallMinusMonotonic = coarse - monotonic;
    return Math.round((monotonic + this.wallMinusMonotonic) * 1e3);
  }

  wakeAt(at: number, wake: () => void): void {
    clearTimeout(this.timeout);
    if (at === Infinity) return;
    this.timeout = setTimeout(wake, Math.min(Math.ceil(at - this.monotonic()), LONGEST_TIMEOUT));
  }
}
