import type { ReadingBuffer } from '../buffer/buffer';
import type { Cursor } from '../buffer/cursors';
import { FilterChain, type Step } from '../filters/chain';
import type { Logger } from '../log/logger';
import type { Reading } from '../reading/reading';

/**
 * What one output has fetched and filtered but not yet sent. Each reading has a mark: the cursor's place once it is
 * confirmed. Where a filter made several readings of one, all but the last have a mark between two positions.
 */
export class Outbox {
  /** These arrays are replaced and never changed, as messages point into them. */
  readings: readonly Reading[] = [];
  marks: readonly number[] = [];
  /** The index of the next reading to send. */
  next = 0;
  /** The mark of the last reading that was confirmed or set aside. */
  private done: number;
  /** Positions that gave nothing to send, oldest first. */
  private dropped: number[] = [];
  private chain: FilterChain;

  constructor(
    private readonly buffer: ReadingBuffer,
    private readonly cursor: Cursor,
    private readonly steps: readonly Step[],
    private readonly unsent: { value: number },
    private readonly log: Logger,
  ) {
    this.done = cursor.confirmed;
    this.chain = this.newChain();
  }

  get waiting(): number {
    return this.readings.length - this.next;
  }

  /** Brings in more of the buffer. False if there is no more. */
  fetch(): boolean {
    const { cursor } = this;
    const span = this.buffer.read(cursor.fetched);
    if (!span) return false;
    const { position, readings: fetched } = span;
    let readings = fetched;
    const marks: number[] = [];
    if (this.steps.length === 0) for (let index = 1; index <= fetched.length; index++) marks.push(position + index);
    else {
      readings = [];
      for (const [index, reading] of fetched.entries()) {
        this.chain.pass(reading, readings);
        const made = readings.length - marks.length;
        if (made === 0) this.dropped.push(position + index);
        for (let part = 1; part <= made; part++) marks.push(position + index + part / made);
      }
    }
    const [left, leftMarks] = [this.readings.slice(this.next), this.marks.slice(this.next)];
    this.readings = left.length > 0 ? left.concat(readings) : readings;
    this.marks = left.length > 0 ? leftMarks.concat(marks) : marks;
    for (this.next = 0; this.marks[this.next] <= this.done;) this.next++;
    cursor.fetched = position + fetched.length;
    return true;
  }

  /** Moves the cursor. With nothing on its way and nothing waiting, it also passes what the filters dropped last. */
  confirm(mark: number, nothingInFlight: boolean): void {
    const idle = nothingInFlight && this.waiting === 0;
    this.done = Math.max(this.done, idle ? this.cursor.fetched : mark);
    const confirmed = (this.cursor.confirmed = Math.max(this.cursor.confirmed, Math.floor(this.done)));
    if (idle) [this.readings, this.marks, this.next] = [[], [], 0];
    if (this.dropped.length === 0) return;
    const passed = this.dropped.findIndex((position) => position >= confirmed);
    this.unsent.value += this.dropped.splice(0, passed < 0 ? Infinity : passed).length;
  }

  /** How many positions are held only to be counted. */
  get skipped(): number {
    return this.dropped.length;
  }

  /** Starts again from the cursor. */
  rewind(): void {
    this.buffer.rewind(this.cursor);
    [this.readings, this.marks, this.next, this.dropped] = [[], [], 0, []];
    this.chain = this.newChain();
  }

  private newChain(): FilterChain {
    return new FilterChain(this.steps, {
      dropped: () => {},
      failed: (reason) => this.log.warn(`dropped a reading: ${reason}`),
    });
  }
}
