import { type History, spans } from '../buffer/history';
import type { Scope } from '../loop/scope';
import type { Reading } from '../reading/reading';
import { type Value, weigh } from '../reading/value';

/** Values are in the order of their time, and then of their reading's id. */
export type Key = readonly [timestamp: number, id: number];

interface Sample {
  readonly key: Key;
  readonly value: Value;
  readonly arrived: number;
}

export interface PageQuery {
  readonly asset: string;
  readonly datapoint: string;
  /** 1 for oldest first, -1 for newest first. */
  readonly direction: 1 | -1;
  /** The page starts after this. */
  readonly after: Key;
  /** It stops short of this time. */
  readonly until: number;
  readonly most: number;
}

/** Positions, with the earliest and latest time measured among them. */
interface Stretch {
  from: number;
  to: number;
  earliest: number;
  latest: number;
}

const STRETCH = 4096;
const HEAVIEST_PAGE = 256 * 1024;

/**
 * Finds a datapoint's values by time. The buffer is in order of arrival, which is nearly that of time but not surely,
 * so the range of each stretch is noted when it is first read. A page then reads only the stretches that can hold it.
 */
export class HistoryIndex {
  private stretches: Stretch[] = [];
  private revision = -1;

  constructor(
    private readonly source: { history(): History; newFilter(): (readings: Reading[]) => Reading[] },
    private readonly scope: Scope,
  ) {}

  /** One call at a time. */
  async page({
    asset,
    datapoint,
    direction,
    after,
    until,
    most,
  }: PageQuery): Promise<{ samples: Sample[]; more: boolean }> {
    const history = this.source.history();
    await this.update(history);
    const order = (a: Key, b: Key): number => direction * (a[0] - b[0] || a[1] - b[1]);
    const [near, far] = direction > 0 ? (['earliest', 'latest'] as const) : (['latest', 'earliest'] as const);
    const candidates = this.stretches
      .filter((it) => direction * (it[far] - after[0]) >= 0 && direction * (it[near] - until) < 0)
      .sort((a, b) => direction * (a[near] - b[near]));
    let samples: Sample[] = [];
    /** The first that has been left out. Nothing from there on can be on this page. */
    let beyond: Key | undefined;
    for (const stretch of candidates) {
      if (beyond && direction * (stretch[near] - beyond[0]) > 0) break;
      const filter = this.source.newFilter();
      for await (const { readings } of spans(history, stretch.from, stretch.to, this.scope)) {
        for (const reading of filter(readings)) {
          const value = reading.asset === asset ? reading.get(datapoint) : undefined;
          if (value === undefined) continue;
          const key: Key = [reading.timestamp, reading.id];
          if (order(key, after) > 0 && direction * (key[0] - until) < 0 && !(beyond && order(key, beyond) >= 0))
            samples.push({ key, value, arrived: reading.arrived });
        }
        samples.sort((a, b) => order(a.key, b.key));
        let weight = 0;
        const end = samples.findIndex(
          ({ value }, index) => index >= most || ((weight += weigh(value)) > HEAVIEST_PAGE && index > 0),
        );
        if (end >= 0) [beyond, samples] = [samples[end].key, samples.slice(0, end)];
      }
    }
    return { samples, more: beyond !== undefined };
  }

  private async update(history: History): Promise<void> {
    const { first, head, revision } = history;
    this.stretches = revision === this.revision ? this.stretches.filter(({ to }) => to > first) : [];
    this.revision = revision;
    for await (const { position, readings } of spans(history, this.stretches.at(-1)?.to ?? first, head, this.scope)) {
      let last = this.stretches.at(-1);
      if (!last || last.to - last.from >= STRETCH)
        this.stretches.push((last = { from: position, to: 0, earliest: Infinity, latest: -Infinity }));
      last.to = position + readings.length;
      for (const { timestamp } of readings)
        [last.earliest, last.latest] = [Math.min(last.earliest, timestamp), Math.max(last.latest, timestamp)];
    }
  }
}
