import type { Values } from '../../config/option';
import { choice, duration, integer } from '../../config/types';
import { Reading } from '../../reading/reading';
import type { Value } from '../../reading/value';
import type { Stage } from '../filter';
import { datapoints, entriesOf, numberOf } from './selection';
import { type SavedSeries, Series } from './series';
import { template } from './template';

export const windowOptions = {
  datapoint: datapoints('The numbers, or arrays of samples, to take in'),
  samples: integer('A window is this many values', { min: 1, max: 65_536 }).optional(),
  window: duration('Or it is this long', { min: '1ms', max: '31d' }).optional(),
  grace: duration('How long after its end a quiet window closes', { max: '24h' }).default('1s'),
  into: template("The result's asset").default('$ASSET$'),
  input: choice('What goes on of a reading that was taken in: nothing, its other datapoints, or all', [
    'drop',
    'rest',
    'keep',
  ]).default('drop'),
};

type WindowSettings = Values<typeof windowOptions>;

export function checkWindow({ samples, window }: Pick<WindowSettings, 'samples' | 'window'>): void {
  if (samples !== undefined && window !== undefined) throw new Error('give "samples" or "window", not both.');
}

/** What is made of a window's values. */
export interface Reducer<Sum> {
  /** Whether a sum grows with each value. */
  readonly keepsValues?: boolean;
  start(): Sum;
  add(sum: Sum, value: number): void;
  /** The result's datapoints. */
  finish(sum: Sum, datapoint: string): [string, Value][];
}

/** One datapoint's open window. */
interface Open<Sum> {
  sum: Sum;
  count: number;
  /** By time: where it starts, and the time of arrival at which it is over. */
  start: number;
  deadline: number;
  /** Its result's asset, and the id and times of its last reading. */
  into: string;
  id: number;
  arrived: number;
  timestamp: number;
}

export type SavedWindows<Sum> = SavedSeries<Open<Sum>>;

const MOST_VALUES = 1_000_000;
/** Deadlines are rounded up to this many microseconds, so that many windows close in one go. */
const GRAIN = 50_000;

/**
 * Windows for each asset and datapoint, which do not overlap. One of time starts at a multiple of its length, by the
 * readings' timestamps. It closes when its asset has a reading outside it, or when none has arrived in time.
 */
export class Windows<Sum> implements Stage<SavedWindows<Sum>> {
  due = Infinity;
  private readonly series: Series<Open<Sum>>;
  private readonly length: number;
  private held = 0;
  private closed: Reading[] = [];

  constructor(
    private readonly settings: WindowSettings,
    private readonly reducer: Reducer<Sum>,
    saved: SavedWindows<Sum> | undefined,
  ) {
    this.length = Math.round((settings.window ?? 0) * 1000);
    this.series = new Series(saved, (own) => this.close(own));
    for (const own of this.series.all.values()) {
      for (const { count, deadline } of own.values())
        [this.held, this.due] = [this.held + count, Math.min(this.due, deadline)];
    }
  }

  get holding(): boolean {
    return this.held > 0;
  }

  save(): SavedWindows<Sum> {
    return this.series.all;
  }

  transform = (reading: Reading): Reading[] => {
    const { names, values, asset, timestamp } = reading;
    const { datapoint, input } = this.settings;
    const taken = datapoint(reading).filter(
      (index) =>
        values[index] instanceof Float64Array || typeof values[index] === 'number' || typeof values[index] === 'bigint',
    );
    if (taken.length === 0) return [reading];
    const start = this.length && Math.floor(timestamp / this.length) * this.length;
    const own = this.series.all.get(asset);
    if (own && own.values().next().value?.start !== start) this.closeAsset(asset, own);
    if (this.reducer.keepsValues && this.held >= MOST_VALUES) throw new Error(`its windows hold ${MOST_VALUES} values`);

    const results = this.closed.splice(0);
    if (input === 'keep') results.push(reading);
    else if (input === 'rest' && taken.length < names.length)
      results.push(reading.withEntries(entriesOf(reading).filter((_, index) => !taken.includes(index))));
    /** The datapoints whose first, second, and so on, window this reading has filled. */
    const rounds: Map<string, Open<Sum>>[] = [];
    for (const index of taken) {
      const value = values[index];
      const open = this.openFor(reading, names[index], start);
      let round = 0;
      for (const sample of value instanceof Float64Array ? value : [numberOf(value) ?? NaN]) {
        if (!Number.isFinite(sample)) continue;
        this.reducer.add(open.sum, sample);
        this.held++;
        if (++open.count !== this.settings.samples) continue;
        (rounds[round++] ??= new Map()).set(names[index], { ...open });
        [open.sum, open.count] = [this.reducer.start(), 0];
      }
    }
    for (const full of rounds) this.close(full);
    return results.concat(this.closed.splice(0));
  };

  expire(now: number): Reading[] {
    const over: [number, string, Map<string, Open<Sum>>][] = [];
    this.due = Infinity;
    for (const [asset, own] of this.series.all) {
      const deadline = [...own.values()].reduce((latest, open) => Math.max(latest, open.deadline), -Infinity);
      if (deadline <= now && deadline < Infinity) over.push([deadline, asset, own]);
      else this.due = Math.min(this.due, deadline);
    }
    for (const [, asset, own] of over.sort((a, b) => a[0] - b[0])) this.closeAsset(asset, own);
    return this.closed.splice(0);
  }

  private readonly emptyWindow = (start: number): Open<Sum> => ({
    sum: this.reducer.start(),
    count: 0,
    start,
    deadline: Infinity,
    into: '',
    id: 0,
    arrived: 0,
    timestamp: 0,
  });

  private openFor(reading: Reading, datapoint: string, start: number): Open<Sum> {
    const { asset, id, arrived, timestamp } = reading;
    const open = this.series.getOrAdd(asset, datapoint, this.emptyWindow, start);
    if (open.count === 0) open.into = this.settings.into(reading);
    [open.id, open.arrived, open.timestamp] = [id, arrived, timestamp];
    if (this.length > 0) {
      const end = arrived + (start + this.length - timestamp) + this.settings.grace * 1000;
      open.deadline = Math.ceil(end / GRAIN) * GRAIN;
      this.due = Math.min(this.due, open.deadline);
    }
    return open;
  }

  private closeAsset(asset: string, own: Map<string, Open<Sum>>): void {
    this.series.forget(asset);
    this.close(own);
  }

  /** Makes one reading of them. A window of samples that is not full gives nothing. */
  private close(windows: Map<string, Open<Sum>>): void {
    const entries: [string, Value][] = [];
    let last: Open<Sum> | undefined;
    for (const [datapoint, open] of windows) {
      this.held -= open.count;
      if (open.count === 0 || open.count < (this.settings.samples ?? 0)) continue;
      entries.push(...this.reducer.finish(open.sum, datapoint));
      if (!last || open.id > last.id || open.arrived > last.arrived) last = open;
    }
    if (!last) return;
    const timestamp = this.length > 0 ? last.start : last.timestamp;
    // A time that equals the arrival is known to be the gateway's own, and is mended when the clock is set.
    const result = Reading.of(
      last.into,
      entries,
      last.timestamp === last.arrived ? timestamp : last.arrived,
      timestamp,
    );
    this.closed.push(Object.assign(result, { id: last.id }));
  }
}

/** The settings, with `samples` standing in where neither kind of window is given. */
export const sized = <S extends WindowSettings>(settings: S, samples: number): S =>
  settings.window === undefined ? { ...settings, samples: settings.samples ?? samples } : settings;
