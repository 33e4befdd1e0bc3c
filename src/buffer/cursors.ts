/** Positions from the first to below the second. */
export type Range = readonly [from: number, to: number];

export type SavedCursor = [name: string, position: number, ahead?: Range[]];

const MOST_REMEMBERED = 64;
/** Beyond this, the shortest range is forgotten, and so sent again. */
const MOST_RANGES = 64;

const overlap = (ranges: readonly Range[], from: number, to: number): number =>
  ranges.reduce((sum, range) => sum + Math.max(0, Math.min(range[1], to) - Math.max(range[0], from)), 0);

/** One output's place in the buffer. */
export class Cursor {
  /** The output holds everything from `confirmed` up to this position in memory, and is sending it. */
  fetched: number;
  /** Its filters have taken in readings below `confirmed` that are yet to give a result. They are still at risk. */
  holding = false;

  constructor(
    /** Upstream has confirmed everything below this position. */
    public confirmed: number,
    /** What it has confirmed above that, in order and with gaps between: live readings that overtook a backlog. */
    public ahead: readonly Range[] = [],
  ) {
    this.fetched = confirmed;
  }

  /** The first position from `position` up that has not been confirmed. */
  unconfirmedFrom(position: number): number {
    if (position <= this.confirmed) return this.confirmed;
    return this.ahead.find(([from, to]) => from <= position && position < to)?.[1] ?? position;
  }

  /** How many of these positions have not been confirmed. */
  unconfirmed(from: number, to: number): number {
    const start = Math.max(from, this.confirmed);
    return Math.max(0, to - start) - overlap(this.ahead, start, to);
  }

  confirm(from: number, to: number): void {
    if (to <= from || to <= this.confirmed) return;
    if (from <= this.confirmed && this.ahead.length === 0) this.confirmed = to;
    else {
      const joined = this.ahead.filter((range) => range[0] <= to && range[1] >= from);
      const merged: Range = [Math.min(from, joined.at(0)?.[0] ?? from), Math.max(to, joined.at(-1)?.[1] ?? to)];
      const ranges = [...this.ahead.filter((range) => !joined.includes(range)), merged].sort((a, b) => a[0] - b[0]);
      if (ranges[0][0] <= this.confirmed) this.confirmed = (ranges.shift() as Range)[1];
      if (ranges.length > MOST_RANGES) {
        const lengths = ranges.slice(0, -1).map(([start, end]) => end - start);
        ranges.splice(lengths.indexOf(Math.min(...lengths)), 1);
      }
      this.ahead = ranges;
    }
    this.fetched = Math.max(this.fetched, this.confirmed);
  }
}

/** The cursors, by output name. That of a removed output holds nothing back, but is remembered in case it returns. */
export class Cursors {
  private active: Cursor[] = [];
  private readonly all: Map<string, Cursor>;

  constructor(saved: readonly SavedCursor[]) {
    this.all = new Map(saved.map(([name, position, ahead]) => [name, new Cursor(position, ahead)]));
  }

  get empty(): boolean {
    return this.active.length === 0;
  }

  /** Every output has confirmed what lies below this. */
  get confirmed(): number {
    return this.active.reduce((least, { confirmed }) => Math.min(least, confirmed), Infinity);
  }

  /** No output needs the buffer for what lies below this, unless its link fails. */
  get fetched(): number {
    return this.active.reduce((least, { fetched }) => Math.min(least, fetched), Infinity);
  }

  /** The first position from `position` up that is not safe with every output. With no output, `position`. */
  unconfirmedFrom(position: number): number {
    return this.empty
      ? position
      : Math.min(...this.active.map((cursor) => (cursor.holding ? position : cursor.unconfirmedFrom(position))));
  }

  /** How many of these positions every output has confirmed, where any has done so out of order. */
  overtaken(from: number, to: number): number {
    if (to <= from || this.active.every(({ ahead }) => ahead.length === 0)) return 0;
    const edges = this.active.flatMap(({ confirmed, ahead }) => [confirmed, ...ahead.flat()]);
    const cuts = [from, ...edges.filter((edge) => edge > from && edge < to).sort((a, b) => a - b), to];
    const done = (start: number, end: number): boolean => this.active.every((it) => it.unconfirmed(start, end) === 0);
    return cuts.slice(1).reduce((sum, end, index) => sum + (done(cuts[index], end) ? end - cuts[index] : 0), 0);
  }

  /** Names the outputs there are now. A new one starts at `first`, the oldest reading. */
  use(names: readonly string[], first: number): void {
    this.active = names.map((name) => {
      const cursor = this.all.get(name) ?? new Cursor(first);
      // The map stays in order of last use.
      this.all.delete(name);
      this.all.set(name, cursor);
      if (!this.active.includes(cursor)) {
        cursor.confirm(0, first);
        cursor.fetched = cursor.confirmed;
      }
      return cursor;
    });
    for (const name of [...this.all.keys()].slice(0, -(MOST_REMEMBERED + names.length))) this.all.delete(name);
  }

  get(name: string): Cursor {
    return this.all.get(name) as Cursor;
  }

  /** After a crash, positions from `head` up are given to other readings, so nothing is saved beyond it. */
  save(head: number): SavedCursor[] {
    return Array.from(this.all, ([name, { confirmed, ahead }]) => {
      const kept = ahead.filter(([from]) => from < head).map(([from, to]): Range => [from, Math.min(to, head)]);
      return kept.length > 0 ? [name, confirmed, kept] : [name, Math.min(confirmed, head)];
    });
  }
}
