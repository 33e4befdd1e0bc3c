import type { ReadingBuffer } from '../buffer/buffer';
import type { Cursor } from '../buffer/cursors';
import { FilterChain, loggedLosses, type Step } from '../filters/chain';
import type { Logger } from '../log/logger';
import type { Reading } from '../reading/reading';

/** A session for live readings starts this far back, so that a short break leaves no gap. */
const STILL_LIVE = 100;

/** What one output has fetched and filtered but not yet sent. */
export interface Outbox {
  /** These arrays are replaced and never changed, as messages point into them. Marks rise. */
  readonly readings: readonly Reading[];
  readonly marks: readonly number[];
  /** The index of the next reading to send. */
  next: number;
  readonly waiting: number;
  /** How many positions are held only to be counted. */
  readonly skipped: number;
  /** Brings in more of the buffer. False if there is no more. */
  fetch(): boolean;
  /** Everything up to this mark is settled. */
  confirm(mark: number, nothingInFlight: boolean): void;
  /** Passes over all but the newest readings. What it passes stays in the buffer until after a rewind. */
  overtake(): void;
  /** Starts again from the first reading that is not settled. */
  rewind(): void;
}

/**
 * An outbox for filters with no memory. A reading's mark is the cursor's place once it is confirmed. Where a filter
 * made several readings of one, all but the last have a mark between two positions.
 */
export class PlainOutbox implements Outbox {
  readings: readonly Reading[] = [];
  marks: readonly number[] = [];
  next = 0;
  /** The mark of the last reading that was confirmed or set aside. */
  private done: number;
  /** Positions that gave nothing to send, oldest first. */
  private dropped: number[] = [];
  private chain: FilterChain;
  /** Where it is reading, while that is ahead of a backlog which it has passed over. */
  private live: { from: number; fetched: number } | undefined;

  constructor(
    private readonly buffer: ReadingBuffer,
    private readonly cursor: Cursor,
    private readonly steps: readonly Step[],
    private readonly unsent: { value: number },
    private readonly log: Logger,
  ) {
    [this.done, cursor.holding] = [cursor.confirmed, false];
    this.chain = this.newChain();
  }

  get waiting(): number {
    return this.readings.length - this.next;
  }

  fetch(): boolean {
    const { cursor } = this;
    const place = this.live ?? cursor;
    const span = this.buffer.read(cursor.unconfirmedFrom(place.fetched));
    if (!span) return false;
    const { position } = span;
    // A purge may have moved the start, and what went ahead earlier is not sent again.
    const resume = cursor.unconfirmedFrom(position);
    if (resume > position) return Boolean((place.fetched = resume));
    const end = cursor.ahead.find(([from]) => from > position)?.[0];
    const fetched = end === undefined ? span.readings : span.readings.slice(0, end - position);
    let readings = fetched;
    const marks: number[] = [];
    if (this.steps.length === 0) for (let index = 1; index <= fetched.length; index++) marks.push(position + index);
    else {
      readings = [];
      for (const [index, reading] of fetched.entries()) {
        this.chain.take(reading, readings);
        const made = readings.length - marks.length;
        if (made === 0) this.dropped.push(position + index);
        for (let part = 1; part <= made; part++) marks.push(position + index + part / made);
      }
    }
    const [left, leftMarks] = [this.readings.slice(this.next), this.marks.slice(this.next)];
    this.readings = left.length > 0 ? left.concat(readings) : readings;
    this.marks = left.length > 0 ? leftMarks.concat(marks) : marks;
    for (this.next = 0; this.marks[this.next] <= this.done;) this.next++;
    place.fetched = position + fetched.length;
    return true;
  }

  /** Moves the cursor. With nothing on its way and nothing waiting, it also passes what the filters dropped last. */
  confirm(mark: number, nothingInFlight: boolean): void {
    const idle = nothingInFlight && this.waiting === 0;
    this.done = Math.max(this.done, idle ? (this.live ?? this.cursor).fetched : mark);
    const confirmed = Math.floor(this.done);
    this.cursor.confirm(this.live?.from ?? 0, confirmed);
    if (idle) [this.readings, this.marks, this.next] = [[], [], 0];
    if (this.dropped.length === 0) return;
    const passed = this.dropped.findIndex((position) => position >= confirmed);
    this.unsent.value += this.dropped.splice(0, passed < 0 ? Infinity : passed).length;
  }

  get skipped(): number {
    return this.dropped.length;
  }

  overtake(): void {
    const { cursor } = this;
    const from = Math.max(this.buffer.tail.head - STILL_LIVE, cursor.ahead.at(-1)?.[1] ?? 0);
    if (from > cursor.confirmed) this.live = { from, fetched: from };
  }

  rewind(): void {
    if (this.live) [this.live, this.done] = [undefined, this.cursor.confirmed];
    this.buffer.rewind(this.cursor);
    [this.readings, this.marks, this.next, this.dropped] = [[], [], 0, []];
    this.chain = this.newChain();
  }

  private newChain(): FilterChain {
    return new FilterChain(this.steps, loggedLosses(this.log));
  }
}
