const SMALLEST = 4 * 1024;
/** What our own bytes may add to the round trip. The readings wait in the same queue of the same modem. */
const TARGET_MS = 200;

/** How many bytes may be under way on one path. Like LEDBAT (RFC 6817), it gives way as soon as a queue builds. */
export class Window {
  size = 4 * SMALLEST;
  /** Smoothed, in milliseconds. */
  roundTrip = 250;
  private shortest = Infinity;

  constructor(private readonly largest: number) {}

  /** `bytes` of `underWay` have been acknowledged, `roundTrip` after they left. */
  acknowledged(bytes: number, underWay: number, roundTrip: number): void {
    this.roundTrip += (roundTrip - this.roundTrip) / (this.shortest === Infinity ? 1 : 4);
    this.shortest = Math.min(this.shortest, roundTrip);
    const queueing = roundTrip - this.shortest;
    if (queueing > TARGET_MS) this.size -= bytes / 2;
    else if (underWay >= this.size / 2) this.size += queueing < TARGET_MS / 4 ? bytes : (bytes * 1024) / this.size;
    this.size = Math.min(Math.max(Math.floor(this.size), SMALLEST), this.largest);
  }

  /** The path may be another from now on, with a longer round trip. */
  lost(): void {
    [this.size, this.shortest] = [SMALLEST, Infinity];
  }
}
