import { type Clock, EARLIEST_TRUE_TIME } from '../loop/clock';
import { bootId } from '../os/kernel';
import { Reading } from '../reading/reading';

/** Positions that were stamped by a clock not yet synchronised, between two of its steps. */
export interface Stretch {
  readonly boot: string;
  readonly from: number;
  /** Null while it is still going on. */
  to: number | null;
  /** The wall clock minus the monotonic clock, in microseconds. It stays the same until the wall clock steps. */
  readonly offset: number;
  /** What to add to these stamps. */
  shift: number;
  settled: boolean;
}

/** A smaller change of offset, in microseconds, is noise in reading the two clocks. */
const SMALLEST_STEP = 100_000;
const MOST_STRETCHES = 64;

/**
 * Stamps readings, and mends the stamps made before the clock was synchronised. The monotonic clock runs on through
 * a restart of the gateway but not of the machine, so what an earlier boot never learnt cannot be known.
 */
export class Stamps {
  private readonly boot = bootId();
  private synchronised = false;
  private current: Stretch | undefined;

  constructor(
    private readonly clock: Clock,
    private stretches: Stretch[],
    private readonly head: () => number,
    private readonly onCorrection: (shift: number) => void,
  ) {
    for (const stretch of stretches) stretch.to = Math.min(stretch.to ?? Infinity, head());
  }

  /** The time for readings that are about to be appended. */
  now(): number {
    const wall = this.clock.wall();
    if (this.synchronised) return wall;
    const stepped =
      !this.current || Math.abs(wall - this.clock.monotonic() * 1e3 - this.current.offset) > SMALLEST_STEP;
    return stepped ? this.check() : wall;
  }

  /** Looks for synchronisation, which need not come with a step. */
  check(): number {
    if (this.synchronised) return this.clock.wall();
    const synchronised = this.clock.synchronised();
    const wall = this.clock.wall();
    const monotonic = this.clock.monotonic() * 1e3;
    const offset = Math.round(wall - monotonic);
    const plausible = wall >= EARLIEST_TRUE_TIME;
    this.synchronised = synchronised && plausible;
    if (!this.synchronised && this.current && Math.abs(offset - this.current.offset) <= SMALLEST_STEP) return wall;

    if (this.current) this.current.to = this.head();
    let correction = 0;
    for (const stretch of this.stretches) {
      if (stretch.boot !== this.boot || stretch.settled) continue;
      // A date set by hand is no proof, but it is better than 1970.
      const absurd = monotonic + stretch.offset + stretch.shift < EARLIEST_TRUE_TIME;
      if (!this.synchronised && !(absurd && plausible)) continue;
      stretch.settled = this.synchronised;
      const shift = Math.abs(offset - stretch.offset) > SMALLEST_STEP ? offset - stretch.offset : 0;
      if (shift !== stretch.shift && stretch.from !== stretch.to) correction = shift - stretch.shift;
      stretch.shift = shift;
    }
    const useful = ({ from, to, shift, settled, boot }: Stretch): boolean =>
      from < (to ?? Infinity) && (shift !== 0 || (!settled && boot === this.boot));
    this.stretches = this.stretches.filter(useful).slice(1 - MOST_STRETCHES);
    this.current = { boot: this.boot, from: this.head(), to: null, offset, shift: 0, settled: false };
    if (!this.synchronised) this.stretches.push(this.current);
    if (correction !== 0) this.onCorrection(correction);
    return wall;
  }

  correct(position: number, readings: Reading[]): void {
    correctStamps(this.stretches, position, readings);
  }

  /** What is worth saving when no reading below `first` is left. */
  save(first: number): Stretch[] {
    return this.stretches.filter(({ to }) => (to ?? Infinity) > first);
  }
}

/** Mends `readings`, which start at `position`, in place in the array. */
export function correctStamps(stretches: readonly Stretch[], position: number, readings: Reading[]): void {
  for (const { from, to, shift } of stretches) {
    const end = shift === 0 ? 0 : Math.min((to ?? Infinity) - position, readings.length);
    for (let index = Math.max(from - position, 0); index < end; index++) {
      const { asset, layout, values, arrived, timestamp, id } = readings[index];
      const measured = timestamp === arrived ? timestamp + shift : timestamp;
      readings[index] = new Reading(asset, layout, values, arrived + shift, measured, id);
    }
  }
}
