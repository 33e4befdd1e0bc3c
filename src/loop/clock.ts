import { clockIsSynchronised } from '../os/kernel';

/** The only source of time. Tests pass their own. */
export interface Clock {
  /** Milliseconds that only ever rise, whatever happens to the date. */
  monotonic(): number;
  /** Microseconds since 1970, UTC. It may step either way. */
  wall(): number;
  /** Whether the wall clock is known to have been set from a time server. */
  synchronised(): boolean;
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

  synchronised(): boolean {
    return clockIsSynchronised();
  }

  wakeAt(at: number, wake: () => void): void {
    clearTimeout(this.timeout);
    if (at === Infinity) return;
    this.timeout = setTimeout(wake, Math.min(Math.ceil(at - this.monotonic()), LONGEST_TIMEOUT));
  }
}

/** A wall clock that reads earlier than this, the start of 2026, has certainly not been set. */
export const EARLIEST_TRUE_TIME = Date.UTC(2026, 0, 1) * 1e3;
