import { join } from 'node:path';
import type { Logger } from '../log/logger';
import type { Cancel, Scope } from '../loop/scope';
import type { Layout } from '../reading/layout';
import type { Reading } from '../reading/reading';
import { weigh, weighAll } from '../reading/value';
import { decodeBlock, readBlockHead } from './block';
import { type Cursor, Cursors } from './cursors';
import { Flusher } from './flusher';
import { DataFolder } from './folder';
import type { History } from './history';
import { Ids } from './ids';
import { Journal } from './journal';
import type { BufferLimits } from './limits';
import { Kind } from './record';
import { Space } from './space';
import { Stamps } from './stamps';
import type { State, Totals } from './state';
import { Tail } from './tail';
import { type Contents, Writer } from './writer';

/** Readings at consecutive positions. */
export interface Span {
  readonly position: number;
  readonly readings: Reading[];
}

/** The buffer did not take a batch. With `permanent`, it never will. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly permanent = false,
  ) {
    super(message);
  }
}

/** Packed readings that may wait in memory for a card that is slow or failing. */
const MOST_UNWRITTEN = 8 * 1024 * 1024;
const HEAVIEST_READING = 8 * 1024 * 1024;
/** Its times and its place among the series of a block. */
const READING_WEIGHT = 24;
const CHECK_MS = 1000;
const LONGEST_NOTE = 16 * 1024 * 1024;

/** Readings in order of arrival, on the card or on their way to it, with a cursor for each output. */
export class ReadingBuffer implements Contents {
  readonly tail: Tail;
  readonly cursors: Cursors;
  readonly totals: Totals;
  readonly history: Journal<unknown>;
  readonly setAside: Journal<unknown>;
  readonly journals: readonly Journal<unknown>[];
  private readonly ids: Ids;
  private readonly stamps: Stamps;
  private readonly writer: Writer;
  private readonly flusher: Flusher;
  private readonly notes: Map<string, () => unknown>;
  private readonly readers = new Set<() => void>();
  private readonly startedAt: number;
  /** Set by a refusal for want of room, until the slowest cursor has moved from here. */
  private fullAt: number | undefined;
  private corrections = 0;
  private saving: Cancel | undefined;

  private constructor(
    private readonly folder: DataFolder,
    state: State,
    public limits: BufferLimits,
    private readonly scope: Scope,
    private readonly log: Logger,
  ) {
    const { first, stored, purged, purgedUnsent } = state;
    this.totals = { first, stored, purged, purgedUnsent };
    this.tail = new Tail(state.head);
    this.cursors = new Cursors(state.cursors);
    const journal = (kind: Kind): Journal<unknown> => new Journal(kind, state.journals[kind], () => folder.store);
    this.history = journal(Kind.History);
    this.setAside = journal(Kind.SetAside);
    this.journals = [this.history, this.setAside];
    this.notes = new Map(state.notes.map(([name, value]) => [name, () => value]));
    this.startedAt = scope.clock.monotonic() - state.runningTime;
    this.ids = new Ids(join(folder.path, 'ids'), state.nextId, scope.clock.wall());
    const corrected = (shift: number): void => {
      this.corrections++;
      log.info(`the clock has been set: moved the times of earlier readings by ${(shift / 1e6).toFixed(1)} s`);
    };
    this.stamps = new Stamps(scope.clock, state.stretches, () => this.tail.head, corrected);
    this.stamps.check();
    scope.every(CHECK_MS, () => {
      this.stamps.check();
      this.ids.mend();
    });
    this.writer = new Writer(this, folder, log, state);
    this.flusher = new Flusher(this, this.writer, scope, log);
  }

  static async open(
    dataDir: string,
    limits: BufferLimits,
    outputs: readonly string[],
    owner: Scope,
    log: Logger,
  ): Promise<ReadingBuffer> {
    const folder = new DataFolder(dataDir, log);
    const { state, trouble } = await folder.open(limits.maxSize);
    const buffer = new ReadingBuffer(folder, state, limits, owner.child(), log);
    buffer.configure(limits, outputs);
    if (trouble) buffer.flusher.failed(trouble);
    return buffer;
  }

  get runningTime(): number {
    return this.scope.clock.monotonic() - this.startedAt;
  }

  get bytesUsed(): number {
    return this.writer.bytesUsed;
  }

  /** About how many undelivered readings like the latest would fit. */
  get capacity(): number | undefined {
    return this.tail.density && this.writer.capacity / this.tail.density;
  }

  /** Why the card takes no commits, while it does not. */
  get cardTrouble(): string | undefined {
    return this.flusher.trouble;
  }

  get committingFor(): number {
    return this.flusher.committingFor;
  }

  /** Whether it is refusing readings for want of room. */
  get full(): boolean {
    return this.fullAt === this.cursors.confirmed;
  }

  configure(limits: BufferLimits, outputs: readonly string[]): void {
    this.limits = limits;
    this.fullAt = undefined;
    this.cursors.use(outputs, this.totals.first);
  }

  /** The time of arrival for readings that are about to be appended. */
  now(): number {
    return this.stamps.now();
  }

  /**
   * Takes all the readings and gives them their ids, or throws a Refusal and takes none. `taken` runs before any commit
   * can include them, so that what it counts is saved with them.
   */
  append(readings: readonly Reading[], taken: () => void = () => {}): void {
    if (readings.length === 0) return;
    const { tail, limits } = this;
    const weights = this.weighAll(readings);
    if (tail.sealedCost > MOST_UNWRITTEN) this.shedHistory();
    if (tail.sealedCost > MOST_UNWRITTEN) throw new Refusal(this.flusher.trouble ?? 'the card is too slow');
    if (limits.whenFull === 'refuse-new') this.admit(weights.reduce((sum, weight) => sum + weight));

    let id = this.ids.take(readings.length);
    for (const reading of readings) reading.id = id++;
    tail.add(readings, weights, this.runningTime);
    this.totals.stored += readings.length;
    taken();
    // Readers go first, so that one which keeps up never has to unpack a block.
    for (const reader of this.readers) reader();
    tail.seal(Space.budget(limits.maxSize));
    this.flusher.appended();
  }

  /** Resolves when everything appended so far is on the card. */
  sync(): Promise<void> {
    return this.flusher.sync();
  }

  /** Resolves when the notes as they are now are on the card too. */
  checkpoint(): Promise<void> {
    return this.flusher.checkpoint();
  }

  /** Resolves when they are on the card, or the card has failed: that is logged, and the buffer goes on trying. */
  saveNotes(): Promise<void> {
    return this.checkpoint().catch(() => {});
  }

  onAppend(reader: () => void): Cancel {
    this.readers.add(reader);
    return () => void this.readers.delete(reader);
  }

  /** Some of the oldest readings from `position` up, wherever they are now. */
  read(position: number): Span | undefined {
    const from = Math.max(position, this.totals.first);
    if (from >= this.tail.head) return undefined;
    const span = this.find(from);
    if (!span) return undefined;
    const start = Math.max(from, span.position);
    const readings = span.readings.slice(start - span.position);
    this.stamps.correct(start, readings);
    return { position: start, readings };
  }

  /** The readings that it holds now. */
  held(): History {
    return {
      first: this.totals.first,
      head: this.tail.head,
      revision: this.corrections,
      read: (position) => this.read(position),
    };
  }

  /** Readings that an output has yet to confirm. */
  backlog(cursor: Cursor): number {
    return cursor.unconfirmed(this.totals.first, this.tail.head);
  }

  /** The output has let go of what it had fetched. Whatever of that has been purged meanwhile is now lost. */
  rewind(cursor: Cursor): void {
    const gone = Math.min(cursor.fetched, this.totals.first);
    if (gone > cursor.confirmed) this.writer.writeOff(cursor.confirmed, gone);
    cursor.confirm(0, gone);
    cursor.fetched = cursor.confirmed;
  }

  /** Has each commit save the JSON value that `current` gives, and gives the one that was saved last. */
  note<T>(name: string, current: () => T): T | undefined {
    const saved = this.notes.get(name)?.() as T | undefined;
    this.notes.set(name, current);
    return saved;
  }

  forget(name: string): void {
    this.notes.delete(name);
  }

  /** In characters. Every commit writes every note, so a larger one would crowd the readings out. */
  get longestNote(): number {
    return Math.min(this.limits.maxSize / 32, LONGEST_NOTE);
  }

  /** Has the notes saved within `flush`. */
  saveSoon(): void {
    this.saving ??= this.scope.after(this.limits.flush, () => {
      this.saving = undefined;
      void this.saveNotes();
    });
  }

  describe(head: number): ReturnType<Contents['describe']> {
    return {
      nextId: this.ids.next,
      cursors: this.cursors.save(head),
      stretches: this.stamps.save(this.totals.first),
      notes: Array.from(this.notes, ([name, current]) => [name, current()]),
    };
  }

  /** Writes what is left. Throws if undelivered readings could not be saved. */
  async close(): Promise<void> {
    await this.scope.close();
    try {
      await this.flusher.finish();
    } catch (error) {
      const lost = this.tail.head - this.cursors.unconfirmedFrom(this.writer.written);
      if (lost > 0)
        throw new Error(`${lost} undelivered readings were not saved: ${(error as Error).message}`, { cause: error });
    } finally {
      await this.ids.close();
      await this.folder.close(true);
    }
  }

  /** Each reading's weight is no less than the bytes it adds to a block. */
  private weighAll(readings: readonly Reading[]): number[] {
    const heaviest = Math.min(this.limits.maxSize / 4, HEAVIEST_READING);
    let layout: Layout | undefined;
    let asset: string | undefined;
    return readings.map((reading) => {
      let weight = READING_WEIGHT;
      if (reading.layout !== layout) weight += (layout = reading.layout).weight;
      if (reading.asset !== asset) weight += weigh((asset = reading.asset));
      try {
        weight += weighAll(reading.values);
      } catch (error) {
        throw new Refusal((error as Error).message, true);
      }
      if (weight > heaviest) throw new Refusal(`a reading of ${weight} bytes is over the limit of ${heaviest}`, true);
      return weight;
    });
  }

  /** Once full it stays full until something is delivered, so that what it keeps has no gaps. */
  private admit(weight: number): void {
    if (weight > this.writer.capacity) throw new Refusal('so many readings at once would not fit in the buffer', true);
    const { confirmed } = this.cursors;
    if (this.cardTrouble !== undefined && !this.writer.hasRoom(weight)) this.shedHistory();
    if (!this.full && this.writer.hasRoom(weight)) return void (this.fullAt = undefined);
    // With nothing to wait for, the next commit makes room.
    if (confirmed < this.tail.head) this.fullAt = confirmed;
    throw new Refusal('the buffer is full');
  }

  /** Delivered readings need not wait for the card. The first block stays, as it may be replacing a draft. */
  private shedHistory(): void {
    const { tail, totals, cursors } = this;
    if (this.flusher.trouble === undefined || cursors.empty || this.writer.writing > this.writer.written) return;
    const delivered = tail.sealed.slice(1).filter(({ position, count }) => position + count <= cursors.confirmed);
    const readings = delivered.reduce((sum, { count }) => sum + count, 0);
    tail.release(1, delivered.length);
    totals.stored -= readings;
    totals.purged += readings;
  }

  /** The first block, or the loose readings, with anything from `position` up. Undefined while the store is shut. */
  private find(position: number): Span | undefined {
    const { tail } = this;
    const inMemory = tail.sealed.at(0)?.position ?? tail.start;
    if (position < inMemory) {
      const { store } = this.folder;
      if (!store) return undefined;
      let at = store.previous(Kind.Block, position) ?? store.next(Kind.Block, position);
      for (; at !== undefined && at < inMemory; at = store.next(Kind.Block, at + 1)) {
        const record = store.get(Kind.Block, at);
        if (!record)
          this.skipDamaged(Math.max(at, position), Math.min(store.next(Kind.Block, at + 1) ?? Infinity, inMemory));
        else if (at + readBlockHead(record).count > position) return { position: at, readings: decodeBlock(record) };
      }
    }
    const block = position < tail.start && tail.sealed.find((each) => each.position + each.count > position);
    if (block) return { position: block.position, readings: decodeBlock(block.record) };
    return { position: tail.start, readings: tail.loose };
  }

  private skipDamaged(from: number, to: number): void {
    this.folder.suspectDamage();
    this.writer.writeOff(from, to);
    this.log.error(`skipped a damaged block of ${to - from} readings. The store is mended at the next start`);
  }
}
