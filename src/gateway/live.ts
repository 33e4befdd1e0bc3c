import type { Cancel } from '../loop/scope';
import type { Reading } from '../reading/reading';

/** Readings as they leave their sources' filters, whether or not the buffer has room. */
export class LiveFeed {
  private readonly watchers = new Set<(readings: Reading[]) => void>();

  private readonly states = new Map<object, Reading>();

  /** The last reading of each source that reports only changes, and is up. It is true however old it is. */
  standing(): Reading[] {
    return [...this.states.values()].sort((a, b) => a.arrived - b.arrived);
  }

  stand(source: object, reading: Reading | undefined): void {
    if (reading) this.states.set(source, reading);
    else this.states.delete(source);
  }

  /** `watcher` must not throw. */
  watch(watcher: (readings: Reading[]) => void): Cancel {
    this.watchers.add(watcher);
    return () => void this.watchers.delete(watcher);
  }

  publish(readings: Reading[]): void {
    if (readings.length > 0) for (const watcher of this.watchers) watcher(readings);
  }
}
