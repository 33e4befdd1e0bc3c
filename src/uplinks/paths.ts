import type { Clock } from '../loop/clock';
import { Trust } from '../loop/trust';

const MOST_PATHS = 1024;
/** After this long with no news, a path that failed gets its place back, and is tried like any other. */
const FORGET_MS = 300_000;

/** What is known of each uplink's way to each destination. A link can be up and still lead nowhere. */
export class Paths {
  private readonly all = new Map<string, Trust>();

  constructor(private readonly clock: Clock) {}

  of(uplink: string, destination: string): Trust {
    const key = `${destination} ${uplink}`;
    if (!this.all.has(key)) {
      if (this.all.size === MOST_PATHS) this.all.clear();
      this.all.set(key, new Trust(() => this.clock.monotonic()));
    }
    return this.all.get(key) as Trust;
  }

  doubted(uplink: string, destination: string): boolean {
    const { trusted, untriedFor } = this.of(uplink, destination);
    return !trusted && untriedFor < FORGET_MS;
  }
}
