import { string } from '../config/types';
import type { Value } from '../reading/value';
import { defineFilter } from './filter';
import { withDistinct } from './shared/renaming';
import { entriesOf } from './shared/selection';

export const flatten = defineFilter({
  summary: 'Makes each entry of a dictionary a datapoint of its own.',
  options: { separator: string('Between the names').default('_') },
  create({ separator }) {
    const leaves = ([name, value]: [string, Value]): [string, Value][] =>
      value instanceof Map && value.size > 0
        ? [...value].flatMap(([key, item]) => leaves([name + separator + key, item]))
        : [[name, value]];
    return (reading) =>
      reading.values.some((value) => value instanceof Map)
        ? withDistinct(reading, entriesOf(reading).flatMap(leaves))
        : reading;
  },
});
