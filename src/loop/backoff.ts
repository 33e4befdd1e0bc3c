/** Delays that double up to a ceiling. Each is drawn from its upper half, so a fleet does not retry in step. */
export class Backoff {
  private ceiling: number;

  constructor(
    private readonly first: number,
    private readonly longest: number,
  ) {
    this.ceiling = first;
  }

  next(): number {
    const delay = this.ceiling * (0.5 + Math.random() / 2);
    this.ceiling = Math.min(this.ceiling * 2, this.longest);
    return delay;
  }

  reset(): void {
    this.ceiling = this.first;
  }
}
