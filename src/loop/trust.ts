/** What is kept of a Trust. Times are those of its `now`. */
export interface Standing {
  /** Failures in a row. */
  failing: number;
  /** Successes that it must have, in a row, to be trusted again. */
  owed: number;
  /** How often it has failed again soon after being trusted. */
  relapses: number;
  triedAt?: number;
  trustedAt?: number;
}

const FIRST_DEBT = 3;
const MOST_DOUBLINGS = 5;
const RELAPSE_MS = 600_000;
/** Between tries of something that is wanted back; and once it has been dead for a minute. */
const [EAGER_MS, PATIENT_MS] = [5000, 30_000];

/** Whether to go back to something that has failed. Each relapse doubles the proof that it takes, so nothing flaps. */
export class Trust {
  constructor(
    private readonly now: () => number,
    readonly standing: Standing = { failing: 0, owed: 0, relapses: 0 },
  ) {}

  get trusted(): boolean {
    return this.standing.owed === 0;
  }

  get untriedFor(): number {
    return this.now() - (this.standing.triedAt ?? -Infinity);
  }

  /** Whether it is time for another try, if it is wanted back. */
  get due(): boolean {
    return this.untriedFor >= (this.standing.failing * EAGER_MS > 60_000 ? PATIENT_MS : EAGER_MS);
  }

  succeeded(): void {
    const { standing } = this;
    [standing.failing, standing.triedAt] = [0, this.now()];
    if (standing.owed > 0 && --standing.owed === 0) standing.trustedAt = this.now();
  }

  failed(): void {
    const { standing } = this;
    const relapse = this.now() - (standing.trustedAt ?? -Infinity) < RELAPSE_MS;
    if (this.trusted) standing.relapses = relapse ? Math.min(standing.relapses + 1, MOST_DOUBLINGS) : 0;
    Object.assign(standing, {
      failing: standing.failing + 1,
      owed: FIRST_DEBT << standing.relapses,
      triedAt: this.now(),
    });
  }
}
