import type { Clock } from './clock';

/** Runs pieces of work one after the other, whether they succeed or fail. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();
  private since: number | undefined;

  constructor(private readonly clock: Clock) {}

  /** How long the present piece has taken, in milliseconds. */
  get busyFor(): number {
    return this.since === undefined ? 0 : this.clock.monotonic() - this.since;
  }

  take<T>(work: () => Promise<T>): Promise<T> {
    const result = this.last.then(() => {
      this.since = this.clock.monotonic();
      return work();
    });
    this.last = result.catch(() => {}).then(() => (this.since = undefined));
    return result;
  }
}
