const STRIKES = 3;

/**
 * Tells a message that makes upstream hang up from a link that is merely bad. After two sessions have died on the
 * same messages, those are sent one at a time, each session starting with probes. A message is guilty when three
 * sessions in a row answered their probes and were then closed on it. Each has more probes, over more time, than the
 * last, so a link that dies by itself dies during the probes, and that clears the message.
 */
export class Suspicion {
  private deaths = 0;
  /** The mark of the last message that was in flight at the first death. */
  private until = 0;
  private accused = -1;
  strikes = 0;

  /** Whether to probe first and then send one message at a time. */
  get careful(): boolean {
    return this.deaths >= 2;
  }

  settled(mark: number): void {
    this.strikes = 0;
    if (mark >= this.until) this.deaths = 0;
  }

  /** A session died while messages up to `lastMark` were in flight. */
  died(lastMark: number): void {
    if (this.deaths++ === 0) this.until = lastMark;
  }

  /** Upstream closed a careful session on the reading with this mark. Gives whether that settles it. */
  strike(mark: number): boolean {
    this.strikes = mark === this.accused ? this.strikes + 1 : 1;
    this.accused = mark;
    return this.strikes >= STRIKES;
  }

  /** A session died with nothing in flight. If the probes were the cause, the next must do without them. */
  diedIdle(): void {
    this.deaths = Math.min(this.deaths, 1);
    this.acquit();
  }

  /** A session failed in a way that blames no message. */
  acquit(): void {
    this.strikes = 0;
  }
}
