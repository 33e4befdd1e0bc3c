import type { Reading } from '../../reading/reading';
import type { Value } from '../../reading/value';

/** A name that is taken gets a number, so no datapoint is lost to another. */
export function withDistinct(reading: Reading, entries: Iterable<readonly [string, Value]>): Reading {
  const distinct = new Map<string, Value>();
  const repeats = new Map<string, number>();
  for (const [name, value] of entries) {
    let free = name;
    while (distinct.has(free)) free = `${name}_${repeats.set(name, (repeats.get(name) ?? 1) + 1).get(name)}`;
    distinct.set(free, value);
  }
  return reading.withEntries(distinct);
}
