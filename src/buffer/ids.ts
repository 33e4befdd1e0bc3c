import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { EARLIEST_TRUE_TIME } from '../loop/clock';

const SHORTEST_LEASE = 2 ** 16;
const LONGEST_LEASE = 2 ** 20;
/** Written in place and synced: it needs no new block on a full card, and is far smaller than a sector. */
const IN_PLACE = constants.O_WRONLY | constants.O_CREAT | constants.O_DSYNC;

function leaseText(end: number): string {
  const digits = String(end).padStart(16, '0');
  return `${digits} ${crc32(digits).toString(16).padStart(8, '0')}\n`;
}

function readLease(file: string): number {
  try {
    const text = readFileSync(file, 'latin1');
    const end = parseInt(text, 10);
    return text.startsWith(leaseText(end)) ? end : 0;
  } catch {
    return 0;
  }
}

/**
 * Ids that are never used twice. A run starts above three things, any one of which is enough: the lease in a file of
 * its own, the store's last id, and the microseconds since 2026, which rise faster than ids are used.
 */
export class Ids {
  next: number;
  private readonly start: number;
  private leaseEnd = 0;
  private renewAt = 0;
  private renewal: Promise<void> | undefined;

  constructor(
    private readonly file: string,
    storesNextId: number,
    wall: number,
  ) {
    const byClock = Math.min(Math.floor(wall - EARLIEST_TRUE_TIME), 2 ** 52);
    this.start = this.next = Math.max(1, readLease(file), storesNextId, byClock);
    this.leaseNow();
  }

  /** The first of `count` ids in a row. */
  take(count: number): number {
    this.next += count;
    if (this.next > this.leaseEnd && this.next > this.renewAt) this.leaseNow();
    else if (this.next > this.renewAt) this.renewal ??= this.renew();
    return this.next - count;
  }

  /** Tries again if the card would not take the last lease. */
  mend(): void {
    if (this.next > this.leaseEnd && !this.renewal) this.leaseNow();
  }

  async close(): Promise<void> {
    await this.renewal;
  }

  /** A lease is no longer than the run so far, so that skipped ids cannot overtake the clock. */
  private get length(): number {
    return Math.min(Math.max(this.next - this.start, SHORTEST_LEASE), LONGEST_LEASE);
  }

  private leaseNow(): void {
    const end = this.next + this.length;
    this.renewAt = this.next + this.length / 2;
    try {
      const fd = openSync(this.file, IN_PLACE);
      try {
        writeSync(fd, leaseText(end));
      } finally {
        closeSync(fd);
      }
      this.leaseEnd = end;
    } catch {
      // The store reports a card that takes no writes. Until it does again, only the clock keeps ids apart.
    }
  }

  /** Ahead of need and off the event loop, so readings do not wait for the card. */
  private async renew(): Promise<void> {
    const [end, before] = [this.next + this.length, this.leaseEnd];
    this.renewAt = Math.min(this.next + this.length / 2, this.leaseEnd);
    try {
      await writeFile(this.file, leaseText(end), { flag: IN_PLACE });
      // If the lease ran out meanwhile and was extended, this write may have landed on top of that one.
      if (this.leaseEnd !== before) this.leaseNow();
      else [this.leaseEnd, this.renewAt] = [end, end - this.length / 2];
    } catch {
      this.renewAt = this.leaseEnd;
    }
    this.renewal = undefined;
  }
}
