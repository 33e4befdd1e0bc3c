import type { Cancel } from '../loop/scope';
import type { Reading } from '../reading/reading';

/** Readings as they leave their sources' filters, whether or not the buffer has room. Nothing here is kept. */
export class LiveFeed {
  private readonly watchers = new Set<(readings: Reading[]) => void>();

  /** `watcher` must not throw. */
  watch(watcher: (readings: Reading[]) => void): Cancel {
    this.watchers.add(watcher);
    return () => void this.watchers.delete(watcher);
  }

  publish(readings: Reading[]): void {
    if (readings.length > 0) for (const watcher of this.watchers) watcher(readings);
  }
}
