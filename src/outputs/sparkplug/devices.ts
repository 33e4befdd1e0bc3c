import { topicLevel } from '../../mqtt/topic';
import type { Reading } from '../../reading/reading';
import { detach, type Value, weigh } from '../../reading/value';
import { type DataType, type Metric, typeFor } from './payload';

export interface Device {
  readonly asset: string;
  readonly id: string;
  /** Each with its latest value, for the next birth. */
  readonly metrics: Map<string, { type: DataType; value: Value; timestamp: number; id: number; historical: boolean }>;
  /** Whether the host has had its birth, and no death since. */
  born: boolean;
  /** It was given up for lost, and is born again by its next reading. */
  dead: boolean;
  /** On the monotonic clock. */
  seenAt: number;
}

/** All are forgotten when their names add up to this, with `ENTRY` for each device and metric. */
const MOST_CHARACTERS = 4 * 1024 * 1024;
const ENTRY = 128;
/** A larger value is null in a birth. */
const HEAVIEST_KEPT = 256;

/** The devices of one edge node: an asset each, with the metrics that it has shown. They last across connections. */
export class Devices {
  readonly all = new Map<string, Device>();
  private characters = 0;

  get overflowing(): boolean {
    return this.characters > MOST_CHARACTERS;
  }

  clear(): void {
    this.all.clear();
    this.characters = 0;
  }

  of(asset: string): Device {
    const id = topicLevel(asset);
    let device = this.all.get(id);
    if (!device) {
      device = { asset: detach(asset), id: detach(id), metrics: new Map(), born: false, dead: false, seenAt: 0 };
      this.all.set(device.id, device);
      this.characters += ENTRY + 2 * asset.length;
    }
    return device;
  }

  /** Whether a birth made now would have all of the reading's metrics, with the right types. */
  covers({ metrics }: Device, { names, values }: Reading): boolean {
    return names.every((name, index) => {
      const type = metrics.get(name)?.type;
      return type === typeFor(values[index], type);
    });
  }

  /** Adds the metrics that the device lacks, as null. With `retype`, also changes those whose type does not fit. */
  declare({ metrics }: Device, { names, values, timestamp }: Reading, retype: boolean): void {
    for (const [index, name] of names.entries()) {
      const before = metrics.get(name)?.type;
      const type = typeFor(values[index], before);
      if (before === undefined) this.characters += ENTRY + name.length;
      if (before === undefined || (retype && type !== before))
        metrics.set(name, { type, value: NaN, timestamp, id: 0, historical: false });
    }
  }

  /** Keeps the values of a reading that the device covers. */
  update({ metrics }: Device, { id, names, values, timestamp }: Reading, historical: boolean): void {
    for (const [index, name] of names.entries()) {
      const metric = metrics.get(name);
      // With `live-first`, a backlog goes after readings that are newer.
      if (!metric || id < metric.id) continue;
      const value = typeof values[index] === 'number' || weigh(values[index]) <= HEAVIEST_KEPT ? values[index] : NaN;
      Object.assign(metric, {
        value: typeof value === 'string' ? detach(value) : value,
        timestamp,
        id,
        historical,
      });
    }
  }

  /** In the order of their times, as the specification asks. */
  birthMetrics({ metrics }: Device): Metric[] {
    return Array.from(metrics, ([name, { type, value, timestamp }]) => ({ name, type, value, timestamp })).sort(
      (a, b) => a.timestamp - b.timestamp,
    );
  }
}
