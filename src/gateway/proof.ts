import type { Link } from '../outputs/output';
import type { Reading } from '../reading/reading';

/** A broker may take a probe and no reading at all, so probes vouch for only this many set aside in a row. */
const MOST_ON_PROBES = 100;

/** Finds out whether upstream takes anything just now. Only then can a message be blamed for failing. */
export class Proof {
  /** The last reading that upstream accepted. Sending it again is a repeat, which consumers expect. */
  private witness: Reading | undefined;
  private setAsideInARow = 0;

  /** Nothing has been accepted or set aside yet. */
  get untried(): boolean {
    return this.witness === undefined && this.setAsideInARow === 0;
  }

  get hasWitness(): boolean {
    return this.witness !== undefined;
  }

  accepted(reading: Reading): void {
    this.witness = reading;
    this.setAsideInARow = 0;
  }

  setAside(): void {
    this.setAsideInARow++;
  }

  /** Nothing else may be in flight. If the link fails meanwhile, this never resolves. */
  async seek(link: Link): Promise<boolean> {
    if ((await link.probe()) && this.setAsideInARow < MOST_ON_PROBES) return true;
    const { witness } = this;
    if (!witness) return false;
    return new Promise((resolve) => {
      link.send([witness], 0, 1, { accept: () => resolve(true), refuse: () => resolve(false) });
      link.flush();
    });
  }
}
