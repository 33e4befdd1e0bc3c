import type { Logger } from '../log/logger';
import type { Cursors } from './cursors';
import { cardIsFull, type DataFolder } from './folder';
import { type Journal, journalAllowance } from './journal';
import type { BufferLimits } from './limits';
import { planPurge, type Purge, type PurgeRequest } from './purge';
import { costOf, Kind, PAGE } from './record';
import { Space } from './space';
import { packJson, type State, type Totals } from './state';
import type { Put, Store } from './store';
import type { Block, Tail } from './tail';

/** What a commit takes from the buffer. */
export interface Contents {
  readonly limits: BufferLimits;
  readonly tail: Tail;
  readonly cursors: Cursors;
  readonly totals: Totals;
  readonly journals: readonly Journal<unknown>[];
  readonly runningTime: number;
  /** The rest of the state, as of a commit that reaches position `head`. */
  describe(head: number): Pick<State, 'nextId' | 'cursors' | 'stretches' | 'notes'>;
}

const LOOK_AHEAD = 4 * 1024 * 1024;
/** What an empty store has in use, and some to spare. */
const EMPTY_STORE = 8 * PAGE;
const LONGEST_PURGE_DELAY_MS = 600_000;

/** Makes one commit at a time: blocks from the tail, the purge that makes room for them, journals and the state. */
export class Writer {
  /** Everything below this position is on the card, or has been given up. */
  written: number;
  /** The same, once the commit under way has ended. */
  writing: number;
  /** Undelivered readings that were purged, most recently. */
  private lost = { from: 0, to: 0 };
  /** History that is known to be there for the taking, below position `end`. Counting it means reading it. */
  private spare = { bytes: 0, end: 0 };
  private generation: number;
  private used: number;
  private readonly space = new Space();

  constructor(
    private readonly contents: Contents,
    private readonly folder: DataFolder,
    private readonly log: Logger,
    state: State,
  ) {
    this.written = this.writing = state.head;
    this.generation = state.generation;
    this.used = folder.store?.used ?? 0;
  }

  get bytesUsed(): number {
    return this.used;
  }

  /** Whether history has outstayed `maxAge` by enough to be worth a commit. Purging in lots spares the card. */
  get overdue(): boolean {
    const { store } = this.folder;
    const { limits, runningTime } = this.contents;
    const expiry = runningTime - limits.maxAge - Math.min(limits.maxAge / 16, LONGEST_PURGE_DELAY_MS);
    return store !== undefined && planPurge(store, this.request({ expiry }), 1).removals.length > 0;
  }

  /** The most that `hasRoom` would allow in an empty store. */
  get capacity(): number {
    const { limits, journals } = this.contents;
    return this.space.limit(limits.maxSize) - journals.length * journalAllowance(limits.maxSize) - EMPTY_STORE;
  }

  /** Whether `bytes` more would fit without losing an undelivered reading. */
  hasRoom(bytes: number): boolean {
    const { limits, tail, journals, cursors } = this.contents;
    const allowance = journalAllowance(limits.maxSize);
    let wanted = this.used + tail.sealedCost + tail.looseWeight + bytes - this.space.limit(limits.maxSize);
    if (wanted + journals.length * allowance <= 0) return true;
    for (const journal of journals) wanted += Math.max(0, allowance - journal.size);
    const { store } = this.folder;
    if (store && (this.spare.bytes < wanted || this.spare.end > cursors.confirmed)) {
      const { bytes, end } = planPurge(store, this.request({ wanted: wanted + LOOK_AHEAD }), Infinity);
      this.spare = { bytes, end };
    }
    return wanted <= this.spare.bytes;
  }

  /** Counts these positions as never sent, once even if several outputs miss them. */
  writeOff(from: number, to: number): void {
    const counted = this.missed(Math.max(from, this.lost.from), Math.min(to, this.lost.to));
    this.contents.totals.purgedUnsent += this.missed(from, to) - counted;
    if (from <= this.lost.to && to >= this.lost.from) {
      this.lost = { from: Math.min(from, this.lost.from), to: Math.max(to, this.lost.to) };
    } else if (from > this.lost.to) this.lost = { from, to };
  }

  /** Resolves with whether work is left for another commit at once. */
  async commit(): Promise<boolean> {
    const store = await this.folder.openForWriting(this.contents.limits.maxSize);
    const { limits, tail, totals, journals, runningTime } = this.contents;
    const budget = Space.budget(limits.maxSize);
    // A block lasts as long as its newest reading, so a slow trickle must not keep one open for ever.
    const draft = tail.draft(budget, runningTime - tail.oldest > limits.maxAge / 8);
    let cost = 0;
    let blocks = [...tail.sealed, ...(draft && tail.head > this.written ? [draft] : [])].filter(({ record }) => {
      const fits = cost < budget;
      if (fits) cost += costOf(record.length);
      return fits;
    });
    const shares = journals.map((journal) => journal.prepare(journalAllowance(limits.maxSize)));
    const entries = shares.flatMap(({ puts }) => puts);
    for (const { record } of entries) cost += costOf(record.length);

    const { purge, fits } = this.makeRoom(store, cost);
    const stuck = !fits && purge.removals.length === 0 && !this.space.recovering;
    if (!fits) blocks = [];
    const last = blocks.at(-1);
    const head = last ? last.position + last.count : this.written;
    const state: State = {
      generation: ++this.generation,
      head,
      runningTime,
      first: Math.max(totals.first, purge.end),
      stored: totals.stored - purge.readings - this.countFrom(head),
      purged: totals.purged + purge.readings,
      purgedUnsent: totals.purgedUnsent + this.missed(purge.end - purge.unsent, purge.end),
      journals: Object.fromEntries(
        journals.map((journal, at) => [journal.kind, fits ? shares[at].state : journal.bare]),
      ),
      ...this.contents.describe(head),
    };
    const record = packJson(state);
    const puts: Put[] = [...blocks.map(toPut), ...(fits ? entries : []), { kind: Kind.State, number: 0, record }];
    const removals = [...purge.removals, ...(fits ? shares.flatMap((share) => share.removals) : [])];

    // From here on outputs must not fetch what is going, or it would be counted as lost and yet be sent.
    const { first } = totals;
    totals.first = state.first;
    this.writing = head;
    try {
      await store.commit(state.generation, puts, removals);
    } catch (error) {
      totals.first = first;
      this.writing = this.written;
      await this.folder.closeStore();
      throw error;
    }
    this.written = head;
    tail.release(0, blocks.filter((block) => block !== draft).length);
    if (fits) for (const { done } of shares) done();
    this.used = store.used;
    this.space.committed(purge.bytes + (removals.length - purge.removals.length) * PAGE, costOf(record.length));
    this.account(purge);
    if (stuck) throw cardIsFull();
    return purge.unfinished || !fits;
  }

  /** How many of these positions would be missed, given that some may have been sent ahead of their turn. */
  private missed(from: number, to: number): number {
    return Math.max(0, to - from) - this.contents.cursors.overtaken(from, to);
  }

  private makeRoom(store: Store, cost: number): { purge: Purge; fits: boolean } {
    const { limits, runningTime } = this.contents;
    const { maxSize } = limits;
    this.used = store.used;
    const size = this.space.sizeFor(this.used, cost);
    const reached = store.reserve(Math.min(size + PAGE, maxSize));
    const cardFull = reached < Math.min(size, maxSize - PAGE);
    const over = (within: number): number => this.used + cost - this.space.limit(within);
    const purge = planPurge(
      store,
      this.request({
        expiry: this.overdue ? runningTime - limits.maxAge : -Infinity,
        wanted: over(cardFull ? reached : maxSize),
        // Someone else filling the card is no reason to give up readings.
        needed: limits.whenFull === 'drop-oldest' ? over(maxSize) : 0,
      }),
    );
    return { purge, fits: cost === 0 || size <= reached };
  }

  private request(wants: Partial<PurgeRequest>): PurgeRequest {
    const { tail, cursors } = this.contents;
    const end = tail.sealed.at(0)?.position ?? tail.start;
    return {
      end,
      delivered: cursors.confirmed,
      unsentFrom: cursors.fetched,
      expiry: -Infinity,
      wanted: 0,
      needed: 0,
      ...wants,
    };
  }

  /** How many readings the tail holds from `position` up. */
  private countFrom(position: number): number {
    const { sealed, head, start } = this.contents.tail;
    const beyond = (from: number, to: number): number => Math.max(0, to - Math.max(from, position));
    return sealed.reduce(
      (sum, block) => sum + beyond(block.position, block.position + block.count),
      beyond(start, head),
    );
  }

  private account({ readings, unsent, end, bytes }: Purge): void {
    const { totals } = this.contents;
    this.spare.bytes = Math.max(0, this.spare.bytes - bytes);
    totals.stored -= readings;
    totals.purged += readings;
    const missed = this.missed(end - unsent, end);
    if (missed === 0) return;
    this.writeOff(end - unsent, end);
    this.log.warn(
      `the buffer is full: dropped the ${missed} oldest undelivered readings. Raise buffer.maxSize to hold more`,
    );
  }
}

const toPut = ({ position, record }: Block): Put => ({ kind: Kind.Block, number: position, record });
