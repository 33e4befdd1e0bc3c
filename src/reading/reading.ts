import { Layout } from './layout';
import type { Value } from './value';

/** Outputs share readings, so a change makes a new one. Times are microseconds since 1970, UTC. */
export class Reading {
  constructor(
    readonly asset: string,
    readonly layout: Layout,
    readonly values: readonly Value[],
    /** When it reached the gateway. */
    readonly arrived: number,
    /** When it was measured. It equals `arrived` unless the device said otherwise. */
    readonly timestamp: number = arrived,
    /** Given by the buffer; 0 before that. */
    public id: number = 0,
  ) {}

  /** Of two datapoints with one name, the later value stands. */
  static of(
    asset: string,
    datapoints: Iterable<readonly [string, Value]>,
    arrived: number,
    timestamp?: number,
  ): Reading {
    const unique = datapoints instanceof Map ? (datapoints as Map<string, Value>) : new Map(datapoints);
    return new Reading(asset, Layout.of([...unique.keys()]), [...unique.values()], arrived, timestamp);
  }

  get names(): readonly string[] {
    return this.layout.names;
  }

  get(name: string): Value | undefined {
    const index = this.layout.indexOf(name);
    return index < 0 ? undefined : this.values[index];
  }

  /** Replaces a datapoint in its place, or adds it at the end. */
  with(name: string, value: Value): Reading {
    const { layout, values } = this;
    const index = layout.indexOf(name);
    // The array's own methods are slower here, and a spread leaves room for 16 more values.
    const copy = new Array<Value>(index < 0 ? values.length + 1 : values.length);
    for (let at = 0; at < values.length; at++) copy[at] = values[at];
    copy[index < 0 ? values.length : index] = value;
    return this.withValues(copy, index < 0 ? layout.toggle(name) : layout);
  }

  without(name: string): Reading {
    const index = this.layout.indexOf(name);
    return index < 0 ? this : this.withValues(this.values.toSpliced(index, 1), this.layout.toggle(name));
  }

  withValues(values: readonly Value[], layout: Layout = this.layout): Reading {
    return new Reading(this.asset, layout, values, this.arrived, this.timestamp, this.id);
  }

  /** Other datapoints in place of these. Of two with one name, the later value stands. */
  withEntries(datapoints: Iterable<readonly [string, Value]>): Reading {
    const { layout, values } = Reading.of(this.asset, datapoints, this.arrived);
    return this.withValues(values, layout);
  }

  renamed(asset: string): Reading {
    return new Reading(asset, this.layout, this.values, this.arrived, this.timestamp, this.id);
  }
}
