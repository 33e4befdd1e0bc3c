import type { Cancel } from '../loop/scope';
import type { Reading } from '../reading/reading';
import { weighAll } from '../reading/value';

const [MOST_RECENT, HEAVIEST_RECENT] = [100, 64 * 1024];

/** A source's latest readings, as they were before its filters. */
class Recent {
  readonly readings: Reading[] = [];
  private readonly weights: number[] = [];
  private weight = 0;

  add(batch: readonly Reading[]): void {
    const { readings, weights } = this;
    for (let at = Math.max(0, batch.length - MOST_RECENT); at < batch.length; at++) {
      let weight: number;
      try {
        weight = weighAll(batch[at].values);
      } catch {
        // The buffer will say what is wrong with it.
        continue;
      }
      readings.push(batch[at]);
      weights.push(weight);
      for (this.weight += weight; readings.length > MOST_RECENT || this.weight > HEAVIEST_RECENT; readings.shift())
        this.weight -= weights.shift() as number;
    }
  }
}

/** Readings as they leave their sources' filters, whether or not the buffer has room. */
export class LiveFeed {
  private readonly watchers = new Set<(readings: Reading[]) => void>();

  private readonly states = new Map<object, Reading>();

  private readonly recents = new Map<string, Recent>();

  /** For trying filters on. It outlasts a reload, as that is when they change. */
  recent(source: string): Recent {
    const recent = this.recents.get(source) ?? new Recent();
    this.recents.set(source, recent);
    return recent;
  }

  keepOnly(sources: readonly string[]): void {
    for (const name of this.recents.keys()) if (!sources.includes(name)) this.recents.delete(name);
  }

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
