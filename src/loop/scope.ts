import type { Clock } from './clock';
import { type Alarm, Scheduler } from './scheduler';

export type Cancel = () => void;
type Cleanup = () => void | Promise<void>;

/** How long work may hold the event loop before `yield` lets everything else run. */
const SLICE_MS = 5;

const rethrow = (error: unknown): never => {
  throw error;
};

/** The owner of timers, sockets and other scopes. Closing it releases them all, newest first. */
export class Scope {
  private readonly timers = new Set<Cancel>();
  private readonly cleanups = new Set<Cleanup>();
  private closing: Promise<void> | undefined;
  private sliceStart = 0;

  private constructor(
    private readonly scheduler: Scheduler,
    /** Takes whatever this scope's callbacks throw. */
    readonly report: (error: unknown) => void,
  ) {}

  /** A scope with a scheduler of its own. */
  static root(clock?: Clock, onError: (error: unknown) => void = rethrow): Scope {
    return new Scope(new Scheduler(clock), onError);
  }

  get clock(): Clock {
    return this.scheduler.clock;
  }

  get closed(): boolean {
    return this.closing !== undefined;
  }

  child(onError: (error: unknown) => void = this.report): Scope {
    const child = new Scope(this.scheduler, onError);
    child.defer(this.defer(() => child.close()));
    return child;
  }

  /** Runs `cleanup` on closing, or now if that has begun. The result withdraws it. */
  defer(cleanup: Cleanup): Cancel {
    if (this.closed) void this.attempt(cleanup);
    else this.cleanups.add(cleanup);
    return () => void this.cleanups.delete(cleanup);
  }

  after(ms: number, action: () => void): Cancel {
    return this.schedule(this.clock.monotonic() + ms, 0, action);
  }

  /** Ticks at whole multiples of `ms` from now, however long each takes. Missed ticks are skipped, not made up. */
  every(ms: number, action: () => void): Cancel {
    if (!(ms > 0)) throw new RangeError(`a period must be above zero, not ${ms}`);
    return this.schedule(this.clock.monotonic() + ms, ms, action);
  }

  /** Runs `action` once pending I/O has been handled. */
  soon(action: () => void): void {
    setImmediate(() => {
      if (!this.closed) this.guard(action);
    });
  }

  /**
   * As `after`, but input that came while the event loop was busy is read first, so that it is not taken for silence.
   * `action` is given the monotonic time up to which input has been read.
   */
  afterInput(ms: number, action: (readUpTo: number) => void): Cancel {
    let cancelled = false;
    const cancel = this.after(ms, () => {
      const now = this.clock.monotonic();
      // The second turn lets through what a reader has itself put off with `soon`.
      this.soon(() => this.soon(() => cancelled || action(now)));
    });
    return () => {
      cancelled = true;
      cancel();
    };
  }

  /** Ends early when the scope closes. */
  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const withdraw = this.defer(resolve);
      this.after(ms, () => {
        withdraw();
        resolve();
      });
    });
  }

  /** For long work to await between steps. It gives way only when the work has used up its slice. */
  async yield(): Promise<void> {
    if (performance.now() - this.sliceStart < SLICE_MS) return;
    await new Promise((resolve) => setImmediate(resolve));
    this.sliceStart = performance.now();
  }

  guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.report(error);
    }
  }

  close(): Promise<void> {
    for (const cancel of this.timers) cancel();
    this.closing ??= Promise.resolve().then(async () => {
      for (const cleanup of [...this.cleanups].reverse()) {
        if (this.cleanups.delete(cleanup)) await this.attempt(cleanup);
      }
    });
    return this.closing;
  }

  /** A deadline for a cleanup, which runs when the scope takes no more timers. */
  async within(ms: number, work: Promise<unknown>): Promise<void> {
    let alarm: Alarm | undefined;
    const late = new Promise<void>((resolve) => (alarm = this.scheduler.add(this.clock.monotonic() + ms, resolve)));
    try {
      await Promise.race([work, late]);
    } finally {
      if (alarm) this.scheduler.remove(alarm);
    }
  }

  private async attempt(cleanup: Cleanup): Promise<void> {
    try {
      await cleanup();
    } catch (error) {
      this.report(error);
    }
  }

  private schedule(first: number, period: number, action: () => void): Cancel {
    if (this.closed) return () => {};
    const cancel = (): void => {
      this.timers.delete(cancel);
      this.scheduler.remove(alarm);
    };
    const run = (): void => {
      if (period === 0) this.timers.delete(cancel);
      else {
        const missed = Math.floor((this.clock.monotonic() - alarm.due) / period);
        alarm = this.scheduler.add(alarm.due + (missed + 1) * period, run);
      }
      this.guard(action);
    };
    let alarm = this.scheduler.add(first, run);
    this.timers.add(cancel);
    return cancel;
  }
}
