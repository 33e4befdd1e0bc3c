import { named, tree, type Tree } from '../config/types';
import { valueToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { MOST_DEPTH, type Value } from '../reading/value';
import { defineFilter } from './filter';
import { compileTemplate } from './shared/template';

type Maker = (reading: Reading) => Value;

function compile(value: Tree, depth = 0): Maker {
  if (typeof value !== 'object') return typeof value === 'string' ? compileTemplate(value) : () => value;
  if (depth === MOST_DEPTH) throw new Error(`nested more than ${MOST_DEPTH} deep.`);
  const makers = [...value.entries()].map(([key, item]) => [String(key), compile(item, depth + 1)] as const);
  if (Array.isArray(value)) return (reading) => makers.map(([, make]) => make(reading));
  return (reading) => new Map(makers.map(([key, make]) => [key, make(reading)]));
}

const maker = tree('Its value').map((value) => compile(value));

export const metadata = defineFilter({
  summary: 'Adds fixed datapoints. Any text in them is a template.',
  options: {
    values: named('Each datapoint with its value', maker, 1000).default({}),
    hints: named('The same, each added as the text of its JSON', maker, 1000).default({}),
  },
  create:
    ({ values, hints }) =>
    (reading) => {
      let result = reading;
      for (const [name, make] of values) result = result.with(name, make(reading));
      for (const [name, make] of hints) result = result.with(name, valueToJson(make(reading)));
      return result;
    },
});
