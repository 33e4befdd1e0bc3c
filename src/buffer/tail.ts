import type { Reading } from '../reading/reading';
import { encodeBlock } from './block';
import { costOf, PART_PAYLOAD } from './record';

export interface Block {
  readonly position: number;
  readonly count: number;
  readonly record: Buffer;
}

const MOST_IN_BLOCK = 4096;
/** Wide readings take several pages, rather than repeat their names in every one. */
const FEWEST_IN_BLOCK = 32;
/** A block aims a little under a page, and counts as full a little under that. */
const AIM = 0.96 * PART_PAYLOAD;
const FULL = 0.88 * PART_PAYLOAD;

/**
 * The newest readings, in memory. They are loose until there are enough to fill a page, and then sealed into a block
 * that waits for a commit. A commit also takes the loose ones as a draft, which later commits replace with a longer
 * one: so frequent commits pack as tightly as a burst.
 */
export class Tail {
  readonly sealed: Block[] = [];
  sealedCost = 0;
  loose: Reading[] = [];
  /** The position of the first loose reading. */
  start: number;
  /** When the first and the last loose reading arrived, in running time. */
  oldest = 0;
  private newest = 0;
  private weights: number[] = [];
  looseWeight = 0;
  /** How many loose readings a draft has taken. The block that replaces it must not hold fewer. */
  private drafted = 0;
  /** How many readings are thought to fill a page. */
  private perPage = 256;
  /** About how many bytes of the file a reading has taken lately. Until a block is full, a draft has to tell. */
  density: number | undefined;
  private measured = false;

  constructor(head: number) {
    this.start = head;
  }

  get head(): number {
    return this.start + this.loose.length;
  }

  add(readings: readonly Reading[], weights: readonly number[], now: number): void {
    if (this.loose.length === 0) this.oldest = now;
    this.newest = now;
    for (let index = 0; index < readings.length; index++) {
      this.loose.push(readings[index]);
      this.weights.push(weights[index]);
      this.looseWeight += weights[index];
    }
  }

  /** Seals every block that is full. None holds readings that weigh more than `heaviest`, unless it has only one. */
  seal(heaviest: number): void {
    while (this.loose.length >= this.perPage || this.looseWeight > heaviest) this.pack(heaviest, false);
  }

  /** Seals what it can, or with `all` everything, and gives the rest as a draft. */
  draft(heaviest: number, all: boolean): Block | undefined {
    let draft: Block | undefined;
    while (this.loose.length > 0 && !draft) draft = this.pack(heaviest, all);
    this.drafted = this.loose.length;
    return draft;
  }

  /** Forgets sealed blocks that have been written, or are not wanted. */
  release(index: number, count: number): void {
    for (const { record } of this.sealed.splice(index, count)) this.sealedCost -= costOf(record.length);
  }

  /** Seals one block, unless all that is loose fails to fill one: that comes back unsealed. */
  private pack(heaviest: number, always: boolean): Block | undefined {
    let most = 1;
    for (let weight = this.weights[0]; most < this.loose.length && (weight += this.weights[most]) <= heaviest;) most++;
    const fewest = Math.max(this.drafted, Math.min(FEWEST_IN_BLOCK, most));
    let count: number;
    let record: Buffer;
    let tries = 0;
    do {
      tries++;
      count = Math.max(fewest, Math.min(this.perPage, most));
      record = encodeBlock(this.loose.slice(0, count), this.newest);
      // A short draft is mostly names, and says little about a full block.
      if (count >= this.perPage || record.length > FULL) {
        this.perPage = Math.min(Math.max(Math.floor((count * AIM) / record.length), FEWEST_IN_BLOCK), MOST_IN_BLOCK);
      }
    } while (record.length > PART_PAYLOAD && count > fewest);

    const block = { position: this.start, count, record };
    if (!this.measured) this.density = record.length / count;
    // A second try means that more readings did not fit.
    const roomLeft = tries === 1 && (record.length < FULL || count < FEWEST_IN_BLOCK);
    if (roomLeft && count < MOST_IN_BLOCK && this.looseWeight <= heaviest) {
      if (count < this.loose.length) return undefined;
      if (!always) {
        this.perPage = Math.max(this.perPage, count + 1);
        return block;
      }
    }
    this.sealed.push(block);
    this.sealedCost += costOf(record.length);
    [this.density, this.measured] = [costOf(record.length) / count, true];
    this.start += count;
    this.loose = this.loose.slice(count);
    for (const weight of this.weights.splice(0, count)) this.looseWeight -= weight;
    this.drafted = 0;
    this.oldest = this.newest;
    return undefined;
  }
}
