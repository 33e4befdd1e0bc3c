import type { Scope } from '../loop/scope';
import type { Reading } from '../reading/reading';
import { weighAll } from '../reading/value';
import { spans } from './history';
import type { TimeIndex } from './time-index';

/** Readings are in the order of their time, and then of their id. */
export type Key = readonly [timestamp: number, id: number];

export interface PageQuery {
  /** By default any. */
  readonly asset?: string;
  /** Changes or drops readings before they are counted. */
  readonly select?: (readings: Reading[]) => Reading[];
  /** 1 for oldest first, -1 for newest first. */
  readonly direction: 1 | -1;
  /** The page starts after this. */
  readonly after: Key;
  /** It stops short of this time. */
  readonly until: number;
  readonly most: number;
}

/** Readings of one asset, measured from `from` to `to`, both included. */
export interface Range {
  readonly asset: string;
  readonly from: number;
  readonly to: number;
}

const HEAVIEST_PAGE = 256 * 1024;
const LONGEST_PAGE = 8192;

/** The next readings in order of time. It reads only the stretches that can hold them. */
export async function page(
  index: TimeIndex,
  { asset, select, direction, after, until, most }: PageQuery,
  scope: Scope,
): Promise<{ readings: Reading[]; more: boolean }> {
  const { history, leads } = await index.find(asset, Math.min(after[0], until), Math.max(after[0], until));
  const order = (a: Reading, b: Reading): number => direction * (a.timestamp - b.timestamp || a.id - b.id);
  const near = direction > 0 ? 'earliest' : 'latest';
  let found: Reading[] = [];
  /** The first that has been left out. Nothing from there on can be on this page. */
  let beyond: Reading | undefined;
  const wanted = (reading: Reading): boolean =>
    direction * (reading.timestamp - after[0] || reading.id - after[1]) > 0 &&
    direction * (reading.timestamp - until) < 0 &&
    !(beyond && order(reading, beyond) >= 0);
  for (const lead of leads.sort((a, b) => direction * (a[near] - b[near] || a.from - b.from))) {
    if (beyond && direction * (lead[near] - beyond.timestamp) > 0) break;
    for await (const { readings } of spans(history, lead.from, lead.to, scope)) {
      const own = asset === undefined ? readings : readings.filter((reading) => reading.asset === asset);
      const added = (select?.(own) ?? own).filter(wanted);
      if (added.length === 0) continue;
      found = found.concat(added).sort(order);
      let weight = 0;
      const end = found.findIndex(
        ({ values }, at) => at >= most || ((weight += weighAll(values)) > HEAVIEST_PAGE && at > 0),
      );
      if (end >= 0) [beyond, found] = [found[end], found.slice(0, end)];
    }
  }
  return { readings: found, more: beyond !== undefined };
}

/** The first `most` readings of a range in order of time, a page at a time. */
export async function* inOrder(
  index: TimeIndex,
  { asset, from, to }: Range,
  { most = Infinity, ...query }: Pick<PageQuery, 'direction' | 'select'> & { most?: number },
  scope: Scope,
): AsyncGenerator<Reading[]> {
  const forward = query.direction > 0;
  const until = forward ? to + 1 : from - 1;
  let after: Key = forward ? [from, -Infinity] : [to, Infinity];
  for (let left = most; left > 0;) {
    const { readings, more } = await page(
      index,
      { ...query, asset, after, until, most: Math.min(left, LONGEST_PAGE) },
      scope,
    );
    const last = readings.at(-1);
    if (!last) return;
    yield readings;
    [after, left] = [[last.timestamp, last.id], more ? left - readings.length : 0];
  }
}

/** Visits every reading of a range, in order of arrival. */
export async function scan(
  index: TimeIndex,
  { asset, from, to }: Range,
  visit: (reading: Reading) => void,
  scope: Scope,
): Promise<void> {
  const { history, leads } = await index.find(asset, from, to);
  for (const lead of leads) {
    for await (const { readings } of spans(history, lead.from, lead.to, scope))
      for (const reading of readings)
        if (reading.asset === asset && reading.timestamp >= from && reading.timestamp <= to) visit(reading);
  }
}

/** The oldest reading of an asset, or with -1 its newest. */
export async function firstOf(
  index: TimeIndex,
  asset: string,
  direction: 1 | -1,
  scope: Scope,
): Promise<Reading | undefined> {
  const until = direction * Infinity;
  return (await page(index, { asset, direction, after: [-until, -until], until, most: 1 }, scope)).readings.at(0);
}

export const newest = (index: TimeIndex, asset: string, scope: Scope): Promise<Reading | undefined> =>
  firstOf(index, asset, -1, scope);
