const MOST_PATIENCE = 16_384;

/** The most readings that upstream has shown it takes in a message. It halves on a refusal, and creeps back. */
export class BatchLimit {
  private limit = Infinity;
  /** Messages that must be accepted before it doubles. */
  private patience = 1;
  private accepted = 0;
  private grown = false;

  within(batch: number): number {
    return Math.min(this.limit, batch);
  }

  split(count: number): void {
    // Failing again after growing points to a size limit, and not to one bad reading.
    if (this.grown) this.patience = Math.min(this.patience * 8, MOST_PATIENCE);
    [this.limit, this.accepted, this.grown] = [Math.ceil(count / 2), 0, false];
  }

  accept(): void {
    if (this.limit < Infinity && ++this.accepted >= this.patience)
      [this.limit, this.accepted, this.grown] = [this.limit * 2, 0, true];
  }

  culpritFound(): void {
    this.patience = 1;
  }
}
