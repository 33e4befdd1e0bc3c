import type { Values } from '../config/option';
import { boolean, choice, group, list, name, number } from '../config/types';
import { typeOf, type Value } from '../reading/value';
import { defineFilter } from './filter';
import { actOnVerdict, verdictOptions } from './shared/verdict';

const TYPES = [
  'any',
  'number',
  'float',
  'integer',
  'string',
  'boolean',
  'array',
  'matrix',
  'dictionary',
  'list',
  'image',
  'buffer',
] as const;

const ruleOptions = {
  datapoint: name('The datapoint to check'),
  required: boolean('Fails if the datapoint is absent').default(false),
  type: choice('`integer` is any whole value; `float` is the same as `number`', TYPES).default('any'),
  min: number('The lowest value that passes').optional(),
  max: number('The highest value that passes').optional(),
};

const rule = group('A check', ruleOptions).map((values) => {
  const { min, max, type } = values;
  if (min !== undefined && max !== undefined && min > max) throw new Error('"min" is above "max".');
  if ((min ?? max) !== undefined && !['any', 'number', 'float', 'integer'].includes(type)) {
    throw new Error(`"min" and "max" are for numbers, and the type is ${type}.`);
  }
  return values;
});

function hasType(value: Value, type: (typeof TYPES)[number]): boolean {
  if (type === 'any') return true;
  if (type === 'integer') return typeof value === 'bigint' || Number.isInteger(value);
  if (type === 'list') return Array.isArray(value) || value instanceof Float64Array;
  return typeOf(value) === (type === 'float' ? 'number' : type) && !Number.isNaN(value);
}

function breach(
  { required, type, min, max }: Values<typeof ruleOptions>,
  value: Value | undefined,
): string | undefined {
  if (value === undefined) return required ? 'is missing' : undefined;
  if (!hasType(value, type)) return `is not of type ${type}`;
  if (min === undefined && max === undefined) return undefined;
  if ((typeof value !== 'number' && typeof value !== 'bigint') || Number.isNaN(value)) return 'is not a number';
  if (min !== undefined && value < min) return `is ${value}, below ${min}`;
  return max !== undefined && value > max ? `is ${value}, above ${max}` : undefined;
}

export const conformance = defineFilter({
  summary: 'Checks that datapoints are present, of the right type and within bounds.',
  options: {
    rules: list('The checks. A reading fails if any does', rule).default([]),
    requireAllChecked: boolean('Fails a reading that has a datapoint with no rule').default(false),
    ...verdictOptions,
  },
  create({ rules, requireAllChecked, ...verdict }) {
    const checked = new Set(rules.map(({ datapoint }) => datapoint));
    return actOnVerdict(verdict, (reading) => {
      let reasons: string[] | undefined;
      for (const each of rules) {
        const problem = breach(each, reading.get(each.datapoint));
        if (problem !== undefined) (reasons ??= []).push(`${each.datapoint} ${problem}`);
      }
      if (requireAllChecked) {
        for (const other of reading.names) if (!checked.has(other)) (reasons ??= []).push(`${other} has no rule`);
      }
      return reasons?.join('; ');
    });
  },
});
