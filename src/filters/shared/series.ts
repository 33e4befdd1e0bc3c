import { detach } from '../../reading/value';

/** By asset, and then by datapoint. */
export type SavedSeries<T> = Map<string, Map<string, T>>;

const MOST_SERIES = 10_000;

/** A long name counts as several. */
const costOf = (name: string): number => 1 + (name.length >> 8);

/** What a filter remembers of each asset's datapoints. When it is full, the asset that was used longest ago goes. */
export class Series<T> {
  private size = 0;
  private lastAsset: string | undefined;
  private last: Map<string, T> | undefined;

  constructor(
    readonly all: SavedSeries<T> = new Map(),
    private readonly onEviction?: (own: Map<string, T>) => void,
  ) {
    for (const [asset, own] of all) for (const name of own.keys()) this.size += costOf(asset + name);
  }

  /** With no `datapoint`, what is remembered of the asset as a whole. */
  get(asset: string, datapoint = ''): T | undefined {
    if (asset !== this.lastAsset) {
      [this.lastAsset, this.last] = [asset, this.all.get(asset)];
      // The order is kept up only when it is about to matter.
      if (this.last && this.size > MOST_SERIES / 2 && this.all.delete(asset)) this.all.set(detach(asset), this.last);
    }
    return this.last?.get(datapoint);
  }

  /** `start` makes what is not there yet. It is handed `seed`, so that no caller needs a closure for each reading. */
  getOrAdd(asset: string, datapoint: string, start: (seed: number) => T, seed = 0): T {
    return this.get(asset, datapoint) ?? this.add(asset, datapoint, start(seed));
  }

  forget(asset: string): void {
    for (const name of this.all.get(asset)?.keys() ?? []) this.size -= costOf(asset + name);
    this.all.delete(asset);
    this.lastAsset = undefined;
  }

  private add(asset: string, datapoint: string, state: T): T {
    const cost = costOf(asset + datapoint);
    for (const [oldest, own] of this.all) {
      if (this.size + cost <= MOST_SERIES) break;
      if (oldest === asset) continue;
      this.onEviction?.(own);
      this.forget(oldest);
    }
    if (this.size + cost > MOST_SERIES) throw new Error(`one asset has over ${MOST_SERIES} datapoints`);
    if (!this.all.has(asset)) this.all.set(detach(asset), new Map());
    this.all.get(asset)?.set(detach(datapoint), state);
    [this.size, this.lastAsset] = [this.size + cost, undefined];
    return state;
  }
}
