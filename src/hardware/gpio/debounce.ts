import type { Edge } from './driver';

/**
 * Believes a new level once it has lasted for `period`. It goes by the edges' own times, so edges that are read late
 * are judged as if they had been read at once. A change has the time of the first edge of its bouncing.
 */
export class Debouncer {
  private bouncing: { since: number; last: Edge } | undefined;

  constructor(
    private level: boolean,
    private readonly period: number,
  ) {}

  /** When `settle` may next have something to say. */
  get due(): number | undefined {
    return this.bouncing && this.bouncing.last.at + this.period;
  }

  /** Gives the changes that these edges prove. */
  push(edges: readonly Edge[]): Edge[] {
    return edges.flatMap((edge) => {
      const before = this.settle(edge.at);
      this.bouncing = { since: this.bouncing?.since ?? edge.at, last: edge };
      return [...before, ...this.settle(edge.at)];
    });
  }

  /** Every edge up to `now` has been pushed. */
  settle(now: number): Edge[] {
    if (!this.bouncing || now < this.bouncing.last.at + this.period) return [];
    const { since, last } = this.bouncing;
    this.bouncing = undefined;
    if (last.level === this.level) return [];
    this.level = last.level;
    return [{ level: last.level, at: since, missed: 0 }];
  }
}
