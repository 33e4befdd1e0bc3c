import type { FilterChain } from '../filters/chain';
import type { Clock } from '../loop/clock';
import type { Reading } from '../reading/reading';

/** How often a chain with a memory is looked at. */
export const TICK_MS = 100;

/** Closes a chain's windows while nothing arrives. A step of the date back does not hold them open. */
export class FilterClock {
  private seen = { latest: NaN, at: 0 };

  constructor(
    private readonly chain: FilterChain,
    private readonly clock: Clock,
  ) {}

  /** Only for when the chain has had every reading that there is. */
  tick(): Reading[] {
    const [{ latest }, at] = [this.chain, this.clock.monotonic()];
    if (latest !== this.seen.latest) this.seen = { latest, at };
    return this.chain.expire(Math.max(this.clock.wall(), latest + (at - this.seen.at) * 1000));
  }
}
