import type { Option } from '../../config/option';
import { pattern } from '../../config/pattern';
import type { Layout } from '../../reading/layout';
import type { Reading } from '../../reading/reading';
import type { Value } from '../../reading/value';

/** Gives the indexes of a reading's chosen datapoints. */
type Picker = (reading: Reading) => readonly number[];

/** The `datapoint` option. Like readings share a layout, so the names are matched once. */
export function datapoints(description: string): Option<Picker> {
  return pattern(description)
    .map((matches): Picker => {
      let [layout, indexes]: [Layout | undefined, number[]] = [undefined, []];
      return (reading) => {
        if (reading.layout !== layout)
          [layout, indexes] = [reading.layout, reading.names.flatMap((name, index) => (matches(name) ? index : []))];
        return indexes;
      };
    })
    .default('.*');
}

/** Undefined for any other kind of value, and for NaN and infinity. */
export function numberOf(value: Value | undefined): number | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
  return typeof value === 'bigint' ? Number(value) : undefined;
}

export function mapPicked(reading: Reading, pick: Picker, change: (value: Value, name: string) => Value): Reading {
  const values = reading.values.slice();
  for (const index of pick(reading)) values[index] = change(values[index], reading.names[index]);
  return reading.withValues(values);
}

export const entriesOf = ({ names, values }: Reading): [string, Value][] =>
  names.map((name, index) => [name, values[index]]);
