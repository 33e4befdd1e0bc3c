import type { ReadingBuffer } from '../buffer/buffer';
import type { Cursor } from '../buffer/cursors';
import { FilterChain, loggedLosses, memoryNote, type Step } from '../filters/chain';
import type { Reading } from '../reading/reading';
import { FilterClock } from './filter-clock';
import type { Outbox } from './outbox';
import type { Surroundings } from '../net/supervisor';

/** The filters' memories as they were at a position. The cursor moves there once all that came before is confirmed. */
interface Checkpoint {
  readonly mark: number;
  readonly position: number;
  readonly memory: string;
  readonly holding: boolean;
  readonly dropped: number;
}

const CHECKPOINT_MS = 200;
/** Copying large memories may take at most one part in this many of the time. */
const CHECKPOINT_SHARE = 50;
const MOST_CHECKPOINTS = 4;

/**
 * An outbox for filters that have a memory. Their results are kept until they are confirmed, and are marked by their
 * count. The cursor is saved together with the memories, so that after a crash the same results are made again.
 */
export class StatefulOutbox implements Outbox {
  readings: readonly Reading[] = [];
  marks: readonly number[] = [];
  next = 0;
  readonly skipped = 0;
  private made = 0;
  private done = 0;
  private dropped = 0;
  private readonly chain: FilterChain;
  private readonly clock: FilterClock;
  private readonly checkpoints: Checkpoint[] = [];
  private memory: string | null = null;
  private changed = false;
  private urgent = false;
  private notBefore = 0;

  constructor(
    private readonly buffer: ReadingBuffer,
    private readonly cursor: Cursor,
    steps: readonly Step[],
    private readonly unsent: { value: number },
    private readonly around: Surroundings,
  ) {
    this.memory = buffer.note(memoryNote(around.label), () => this.memory) ?? null;
    const losses = loggedLosses(around.log, () => this.dropped++);
    this.chain = new FilterChain(steps, losses, { saved: this.memory, saveSoon: () => (this.urgent = true) });
    this.clock = new FilterClock(this.chain, around.scope.clock);
    // What went ahead of a backlog is sent again, since a memory needs its readings in order.
    [cursor.ahead, cursor.holding] = [[], this.chain.holding];
  }

  get waiting(): number {
    return this.readings.length - this.next;
  }

  fetch(): boolean {
    const span = this.buffer.read(this.cursor.fetched);
    if (!span) return false;
    this.cursor.fetched = span.position + span.readings.length;
    this.add(this.chain.run(span.readings));
    this.checkpointIfDue();
    return true;
  }

  /** Closes quiet windows, and moves the cursor if it can. Gives whether there is more to send. */
  tick(): boolean {
    const closed = this.cursor.fetched >= this.buffer.tail.head ? this.clock.tick() : [];
    if (closed.length > 0) this.add(closed);
    this.checkpointIfDue();
    this.confirm(0);
    return closed.length > 0;
  }

  confirm(mark: number): void {
    this.done = Math.max(this.done, mark);
    while (this.checkpoints.length > 0 && this.checkpoints[0].mark <= this.done) {
      const { position, memory, holding, dropped } = this.checkpoints.shift() as Checkpoint;
      this.cursor.confirm(0, position);
      [this.memory, this.cursor.holding] = [memory, holding];
      this.unsent.value += dropped;
      if (this.urgent) this.buffer.saveSoon();
      this.urgent &&= this.changed || this.checkpoints.length > 0;
    }
  }

  overtake(): void {
    throw new Error('filters with a memory need their readings in order');
  }

  rewind(): void {
    this.next = this.firstUnconfirmed;
  }

  close(): void {
    if (this.changed) this.checkpoint();
    this.confirm(0);
    this.buffer.rewind(this.cursor);
  }

  private get firstUnconfirmed(): number {
    return this.readings.length - (this.made - this.done);
  }

  private add(results: readonly Reading[]): void {
    this.changed = true;
    if (results.length === 0) return;
    const from = this.firstUnconfirmed;
    this.readings = this.readings.slice(from).concat(results);
    this.marks = this.readings.map((_, index) => this.done + 1 + index);
    this.next -= from;
    this.made += results.length;
  }

  private checkpointIfDue(): void {
    const { clock } = this.around.scope;
    const began = clock.monotonic();
    if (!this.changed || began < this.notBefore || this.checkpoints.length === MOST_CHECKPOINTS) return;
    this.checkpoint();
    this.notBefore = began + Math.max(CHECKPOINT_MS, CHECKPOINT_SHARE * (clock.monotonic() - began));
  }

  private checkpoint(): void {
    const { made: mark, dropped, chain, cursor } = this;
    const memory = chain.save();
    if (memory.length > this.buffer.longestNote)
      return this.around.log.warn(
        'its filters remember too much to save, so it holds the buffer back. Raise buffer.maxSize',
      );
    this.checkpoints.push({ mark, position: cursor.fetched, memory, holding: chain.holding, dropped });
    [this.changed, this.dropped] = [false, 0];
  }
}
