/** One output's place in the buffer. */
export interface Cursor {
  /** Upstream has confirmed everything below this position. */
  confirmed: number;
  /** The output holds everything from `confirmed` up to this position in memory, and is sending it. */
  fetched: number;
}

const MOST_REMEMBERED = 64;

/** The cursors, by output name. That of a removed output holds nothing back, but is remembered in case it returns. */
export class Cursors {
  private active: Cursor[] = [];
  private readonly all: Map<string, Cursor>;

  constructor(saved: readonly (readonly [string, number])[]) {
    this.all = new Map(saved.map(([name, position]) => [name, { confirmed: position, fetched: position }]));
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

  /** Names the outputs there are now. A new one starts at `first`, the oldest reading. */
  use(names: readonly string[], first: number): void {
    this.active = names.map((name) => {
      const cursor = this.all.get(name) ?? { confirmed: first, fetched: first };
      // The map stays in order of last use.
      this.all.delete(name);
      this.all.set(name, cursor);
      if (!this.active.includes(cursor)) cursor.fetched = cursor.confirmed = Math.max(cursor.confirmed, first);
      return cursor;
    });
    for (const name of [...this.all.keys()].slice(0, -(MOST_REMEMBERED + names.length))) this.all.delete(name);
  }

  get(name: string): Cursor {
    return this.all.get(name) as Cursor;
  }

  /** After a crash, positions from `head` up are given to other readings, so no cursor is saved beyond it. */
  save(head: number): [string, number][] {
    return Array.from(this.all, ([name, { confirmed }]) => [name, Math.min(confirmed, head)]);
  }
}
