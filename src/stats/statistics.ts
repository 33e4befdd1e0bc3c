import type { Scope } from '../loop/scope';
import { type Counter, type CounterId, Counters } from './counters';

export const INTERVAL_MS = 15_000;

/** The wall time, and the counters that changed in the interval which ended then. */
export type HistoryRow = [time: number, deltas: [CounterId, number][]];

interface Saved {
  readonly counters: [CounterId, number][];
  /** What has changed since the last row of history. */
  readonly unrecorded: [CounterId, number][];
}

/** Where statistics are kept. Saved with the readings they count, they agree with them after any crash. */
export interface Keeper {
  readonly maxSize: number;
  readonly totals: { readonly stored: number; readonly purged: number; readonly purgedUnsent: number };
  note(current: () => Saved): Saved | undefined;
  readonly history: { add(row: HistoryRow): void; newestFirst(): Iterable<HistoryRow> };
}

export interface HistoryQuery {
  readonly keys?: readonly string[];
  readonly limit?: number;
  readonly minutes?: number;
}

/** A reply stops at this many values, so its memory is bounded however many assets there are. */
const MOST_VALUES = 200_000;

const MOST_NAME_CHARACTERS = 100_000;

export class Statistics {
  readonly counters: Counters;
  private recorded: Map<CounterId, number>;
  private rowsThisRun = 0;

  constructor(
    private readonly keeper: Keeper,
    private readonly scope: Scope,
  ) {
    const saved = keeper.note(() => ({ counters: this.current(), unrecorded: this.deltas() }));
    this.counters = new Counters(Math.min(keeper.maxSize / 64, MOST_NAME_CHARACTERS), saved?.counters);
    this.recorded = new Map(saved?.counters);
    for (const [id, delta] of saved?.unrecorded ?? []) this.recorded.set(id, (this.recorded.get(id) ?? 0) - delta);
    scope.every(INTERVAL_MS, () => {
      keeper.history.add([scope.clock.wall(), this.deltas()]);
      this.recorded = new Map(this.current());
      this.rowsThisRun++;
    });
  }

  /** The counters with these keys, or all of them ordered by key. */
  list(keys?: readonly string[]): Counter[] {
    return this.select(keys).map(([, , counter]) => counter);
  }

  /** All but the counters of assets. */
  overall(): Counter[] {
    return this.select().flatMap(([, id, counter]) => (id.startsWith('a') ? [] : [counter]));
  }

  /** Newest first. Each row has every key, or those asked for that exist. */
  async history({
    keys,
    limit = Infinity,
    minutes = Infinity,
  }: HistoryQuery): Promise<{ time: number; deltas: Map<string, number> }[]> {
    const selected = this.select(keys);
    const rows: { time: number; deltas: Map<string, number> }[] = [];
    const most = selected.length === 0 ? 0 : Math.min(limit, MOST_VALUES / selected.length);
    await this.scan(minutes, ([time, changed]) => {
      if (rows.length >= most) return false;
      const deltas = new Map(changed);
      rows.push({ time, deltas: new Map(selected.map(([key, id]) => [key, deltas.get(id) ?? 0])) });
      return true;
    });
    return rows;
  }

  /** Counts a minute over the last `minutes`, for each key. An unknown key has 0. */
  async rates(keys: readonly string[], minutes: number): Promise<Map<string, number>> {
    const selected = this.select(keys);
    const sums = new Map(selected.map(([, id]) => [id, 0]));
    await this.scan(minutes, ([, changed]) => {
      for (const [id, delta] of changed) if (sums.has(id)) sums.set(id, (sums.get(id) as number) + delta);
      return true;
    });
    const rates = new Map(keys.map((key) => [key, 0]));
    for (const [key, id] of selected) rates.set(key, (sums.get(id) as number) / minutes);
    return rates;
  }

  /** Visits the rows of the last `minutes`. Rows of this run are counted off, so a step of the clock loses none. */
  private async scan(minutes: number, visit: (row: HistoryRow) => boolean): Promise<void> {
    const since = this.scope.clock.wall() - minutes * 60e6;
    const { rowsThisRun } = this;
    let index = 0;
    for (const row of this.keeper.history.newestFirst()) {
      if (++index > (minutes * 60_000) / INTERVAL_MS || (index > rowsThisRun && row[0] < since) || !visit(row)) return;
      await this.scope.yield();
    }
  }

  /** The counters with these keys, each with the spelling asked for. Fledge spells assets in upper case. */
  private select(keys?: readonly string[]): [key: string, CounterId, Counter][] {
    this.current();
    const all = Array.from(this.counters.list(), ([id, counter]): [string, CounterId, Counter] => [
      counter.key,
      id,
      counter,
    ]);
    if (!keys) return all.sort(([a], [b]) => (a < b ? -1 : 1));
    const byKey = new Map(all.filter(([, id]) => id[0] === 'a').map((entry) => [entry[0].toUpperCase(), entry]));
    for (const entry of all) byKey.set(entry[0], entry);
    return keys.flatMap((key): typeof all => {
      const found = byKey.get(key);
      return found ? [[key, found[1], found[2]]] : [];
    });
  }

  private current(): [CounterId, number][] {
    const { stored, purged, purgedUnsent } = this.keeper.totals;
    this.counters.fixed('BUFFERED').value = stored;
    this.counters.fixed('PURGED').value = purged;
    this.counters.fixed('UNSNPURGED').value = purgedUnsent;
    return this.counters.values();
  }

  private deltas(): [CounterId, number][] {
    return this.current()
      .map(([id, value]): [CounterId, number] => [id, value - (this.recorded.get(id) ?? 0)])
      .filter(([, delta]) => delta !== 0);
  }
}
