import type { Receipt } from '../outputs/output';
import type { Reading } from '../reading/reading';

/** `condemned`: it is to be set aside. */
export type MessageState = 'unsent' | 'sent' | 'accepted' | 'refused' | 'condemned';

/** Some readings that travel together: `readings[from]` and the next, `count` in all. */
export class Message implements Receipt {
  state: MessageState = 'unsent';
  refusals = 0;
  reason = '';
  /** Its last refusal needs no proof. */
  certain = false;

  constructor(
    readonly readings: readonly Reading[],
    private readonly marks: readonly number[],
    readonly from: number,
    public count: number,
    private readonly onRefusal: () => void,
  ) {}

  /** The cursor's place once this message is settled. */
  get mark(): number {
    return this.marks[this.from + this.count - 1];
  }

  accept(): void {
    this.state = 'accepted';
  }

  refuse(reason: string, certain = false): void {
    this.state = certain && this.count === 1 ? 'condemned' : 'refused';
    [this.reason, this.certain] = [reason, certain];
    this.refusals++;
    this.onRefusal();
  }

  /** Keeps the first `count` readings, and gives the others as a message that is yet to be sent. */
  cut(count: number): Message {
    const rest = new Message(this.readings, this.marks, this.from + count, this.count - count, this.onRefusal);
    this.count = count;
    return rest;
  }
}
