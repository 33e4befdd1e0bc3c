import { costOf, type Kind, PAGE } from './record';
import { packJson, unpackJson } from './state';
import type { Put, Removal, Store } from './store';

export interface JournalState {
  /** The next record's number. Numbers count bytes of the file, so two of them give the size between. */
  readonly next: number;
  /** Entries too few to be worth a record yet. They are saved within the state. */
  readonly pending: readonly unknown[];
}

const RECORD_CHARACTERS = 8 * 1024;
/** While the card takes no writes, the oldest pending entries go beyond this. */
const MOST_PENDING_CHARACTERS = 2 * 1024 * 1024;
const LARGEST_ALLOWANCE = 8 * 1024 * 1024;

/** Each journal may take a sixteenth of the buffer. */
export const journalAllowance = (maxSize: number): number => Math.min(maxSize / 16, LARGEST_ALLOWANCE);

/** A series of JSON entries, saved within the buffer's commits. The oldest go when its allowance is used up. */
export class Journal<Entry> {
  private next: number;
  private pending: { entry: Entry; characters: number }[] = [];
  private characters = 0;

  constructor(
    readonly kind: Kind,
    saved: JournalState | undefined,
    private readonly store: () => Store | undefined,
  ) {
    this.next = saved?.next ?? 0;
    for (const entry of saved?.pending ?? []) this.add(entry as Entry);
  }

  /** Whether there is enough for a record. */
  get ripe(): boolean {
    return this.characters >= RECORD_CHARACTERS;
  }

  /** Its state for a commit that has no room for pending entries. */
  get bare(): JournalState {
    return { next: this.next, pending: [] };
  }

  get size(): number {
    return this.next - (this.store()?.next(this.kind) ?? this.next);
  }

  add(entry: Entry): void {
    const characters = JSON.stringify(entry).length;
    this.pending.push({ entry, characters });
    this.characters += characters;
    while (this.characters > MOST_PENDING_CHARACTERS && this.pending.length > 1) this.forget(1);
  }

  /** The caller may pause between entries. */
  *newestFirst(): Generator<Entry> {
    let number: number | undefined = this.next;
    yield* this.pending.map(({ entry }) => entry).reverse();
    while ((number = this.store()?.previous(this.kind, number - 1)) !== undefined) {
      const record = this.store()?.get(this.kind, number);
      if (record) yield* unpackJson<Entry[]>(record).reverse();
    }
  }

  /** This journal's share of a commit. `done` is to be called if that succeeds. */
  prepare(allowance: number): { puts: Put[]; removals: Removal[]; state: JournalState; done: () => void } {
    const { kind } = this;
    const entries = this.pending.map(({ entry }) => entry);
    if (!this.ripe) return { puts: [], removals: [], state: { next: this.next, pending: entries }, done: () => {} };
    const last = this.pending[entries.length - 1];
    let record = packJson(entries);
    while (entries.length > 0 && costOf(record.length) > allowance) {
      entries.splice(0, Math.ceil(entries.length / 2));
      record = packJson(entries);
    }
    const next = this.next + Math.max(PAGE, costOf(record.length));
    const removals: Removal[] = [];
    for (let number = this.store()?.next(kind); number !== undefined && next - number > allowance;) {
      removals.push({ kind, number });
      number = this.store()?.next(kind, number + 1);
    }
    const done = (): void => {
      this.next = next;
      this.forget(this.pending.indexOf(last) + 1);
    };
    return { puts: [{ kind, number: this.next, record }], removals, state: { next, pending: [] }, done };
  }

  private forget(count: number): void {
    for (const { characters } of this.pending.splice(0, count)) this.characters -= characters;
  }
}
