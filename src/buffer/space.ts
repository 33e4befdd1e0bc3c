import { PAGE } from './record';

/** LMDB copies the pages that it changes: those on the way to each end of the tree, in three commits running. */
const TREE_SLACK = 24 * PAGE;
const LARGEST_COMMIT = 512 * 1024;

/**
 * The arithmetic that keeps the file within a size. A page that a commit frees cannot be used again until two commits
 * later, so room is made ahead of need.
 */
export class Space {
  /** What the last two commits freed. */
  private freed = [0, 0];
  private stateCost = 0;

  /** How many bytes of blocks one commit takes, and so the most that a block's readings weigh. */
  static budget(size: number): number {
    return Math.min(size / 32, LARGEST_COMMIT);
  }

  /** How much may be in use between commits. */
  limit(size: number): number {
    return size - this.slack - 3 * Space.budget(size);
  }

  /** The size of file in which `cost` more can be written now. */
  sizeFor(used: number, cost: number): number {
    return used + this.freed[0] + this.freed[1] + cost + this.slack;
  }

  /** Whether a commit that only waits would leave more room. */
  get recovering(): boolean {
    return this.freed[0] + this.freed[1] > 0;
  }

  committed(freed: number, stateCost: number): void {
    this.freed = [this.freed[1], freed];
    this.stateCost = stateCost;
  }

  private get slack(): number {
    return TREE_SLACK + 3 * this.stateCost;
  }
}
