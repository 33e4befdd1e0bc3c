import type { Scope } from '../loop/scope';
import { Turns } from '../loop/turns';
import type { Reading } from '../reading/reading';
import { detach } from '../reading/value';
import { type History, spans } from './history';

/** How many readings there are, and when the earliest and the latest were measured. */
export interface Tally {
  count: number;
  earliest: number;
  latest: number;
}

/** Positions from `from` to below `to`. */
interface Stretch {
  readonly from: number;
  to: number;
  readonly all: Tally;
  readonly assets: Map<string, Tally>;
  /** It has assets that are not in its table. */
  crowded: boolean;
}

/** Positions that may hold what is looked for, and the times that it would have. */
export type Lead = Pick<Stretch, 'from' | 'to'> & Omit<Tally, 'count'>;

const STRETCH = 4096;
/** Beyond either, neighbours are merged. The newest are spared, as most questions are about them. */
const [MOST_STRETCHES, MOST_TALLIES, SPARED] = [1024, 40_000, 3];
const [MOST_ASSETS, LONGEST_ASSET] = [10_000, 200];

const emptyTally = (): Tally => ({ count: 0, earliest: Infinity, latest: -Infinity });
const emptyStretch = (from: number): Stretch => ({
  from,
  to: from,
  all: emptyTally(),
  assets: new Map(),
  crowded: false,
});

function add(sum: Tally, count: number, earliest: number, latest: number): void {
  sum.count += count;
  if (earliest < sum.earliest) sum.earliest = earliest;
  if (latest > sum.latest) sum.latest = latest;
}

function tallyOf(stretch: Stretch, asset: string): Tally {
  let tally = stretch.assets.get(asset);
  if (tally) return tally;
  tally = emptyTally();
  if (stretch.assets.size < MOST_ASSETS && asset.length <= LONGEST_ASSET) stretch.assets.set(detach(asset), tally);
  else stretch.crowded = true;
  return tally;
}

function note(stretch: Stretch, readings: readonly Reading[]): void {
  let [last, tally] = [undefined as string | undefined, stretch.all];
  for (const { asset, timestamp } of readings) {
    if (asset !== last) tally = tallyOf(stretch, (last = asset));
    add(tally, 1, timestamp, timestamp);
    add(stretch.all, 1, timestamp, timestamp);
  }
}

function merge(into: Stretch, { to, all, assets, crowded }: Stretch): void {
  into.to = to;
  into.crowded ||= crowded;
  add(into.all, all.count, all.earliest, all.latest);
  for (const [asset, { count, earliest, latest }] of assets) add(tallyOf(into, asset), count, earliest, latest);
}

/**
 * Finds readings by asset and time. The buffer is in order of arrival, which is nearly that of time but not surely, so
 * what each stretch holds is noted when it is first wanted. Nothing of this is stored, and arriving readings pay nothing.
 */
export class TimeIndex {
  private stretches: Stretch[] = [];
  private revision = -1;
  private readonly turns: Turns;

  /** Indexing goes on until `scope` closes, even if whoever asked has gone: the next question then finds it done. */
  constructor(
    private readonly current: () => History,
    private readonly scope: Scope,
  ) {
    this.turns = new Turns(scope.clock);
  }

  /** Where readings measured from `from` to `to`, both included, may be. They are in order of arrival. */
  find(asset: string | undefined, from: number, to: number): Promise<{ history: History; leads: Lead[] }> {
    return this.turns.take(async () => {
      const history = await this.update();
      const leads = this.stretches.flatMap((stretch) => {
        const { all, assets, crowded } = stretch;
        const tally = asset === undefined || crowded ? all : assets.get(asset);
        if (!tally || tally.latest < from || tally.earliest > to) return [];
        return { from: stretch.from, to: stretch.to, earliest: tally.earliest, latest: tally.latest };
      });
      return { history, leads };
    });
  }

  /** What the buffer holds of each asset. */
  assets(): Promise<Map<string, Tally>> {
    return this.turns.take(async () => {
      const history = await this.update();
      const oldest = this.stretches.at(0);
      if (oldest && oldest.from < history.first) {
        const left = { ...emptyStretch(history.first), to: oldest.to };
        for await (const { readings } of spans(history, left.from, left.to, this.scope)) note(left, readings);
        this.stretches[0] = left;
      }
      const whole = emptyStretch(0);
      for (const stretch of this.stretches) merge(whole, stretch);
      return whole.assets;
    });
  }

  private async update(): Promise<History> {
    const history = this.current();
    const { first, head, revision } = history;
    this.stretches = revision === this.revision ? this.stretches.filter(({ to }) => to > first) : [];
    this.revision = revision;
    for await (const { position, readings } of spans(history, this.stretches.at(-1)?.to ?? first, head, this.scope)) {
      let last = this.stretches.at(-1);
      if (!last || last.to - last.from >= STRETCH) {
        this.shrink();
        this.stretches.push((last = emptyStretch(position)));
      }
      last.to = position + readings.length;
      note(last, readings);
    }
    return history;
  }

  private shrink(): void {
    const { stretches } = this;
    const tallies = (): number => stretches.reduce((sum, { assets }) => sum + assets.size, 0);
    while (stretches.length > SPARED + 1 && (stretches.length >= MOST_STRETCHES || tallies() > MOST_TALLIES)) {
      const pair = (at: number): number => stretches[at + 1].to - stretches[at].from;
      let shortest = 0;
      for (let at = 1; at < stretches.length - SPARED - 1; at++) if (pair(at) < pair(shortest)) shortest = at;
      merge(stretches[shortest], stretches.splice(shortest + 1, 1)[0]);
    }
  }
}
