import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { fileProblem } from '../os/libc';
import { ConfigError, type ConfigNode, entriesOf } from './node';
import { type JsonSchema, Option, type Options, parseOptions, schemaOf, type Values } from './option';
import { suggest } from './suggest';

export interface Bounds<T> {
  readonly min?: T;
  readonly max?: T;
}

const MILLISECONDS = { ms: 1, s: 1e3, m: 6e4, min: 6e4, h: 36e5, d: 864e5 };
const BYTES = { b: 1, kb: 1e3, mb: 1e6, gb: 1e9, kib: 2 ** 10, mib: 2 ** 20, gib: 2 ** 30 };
const NUMBER = /^([+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|0x[\da-f]+)$/i;
/** In an editor's eyes, a number or a boolean may also be quoted or be a variable. */
const orText = (schema: JsonSchema, pattern: string): JsonSchema => ({
  anyOf: [schema, { type: 'string', pattern: `^(${pattern})$|\\$\\{` }],
});

function scalar<T>(type: string, description: string, schema: JsonSchema, read: (text: string) => T): Option<T> {
  return new Option({
    type,
    description,
    schema,
    read: (node) => {
      if (node.kind !== 'scalar')
        throw new Error(`expected one value, not a ${node.kind === 'list' ? 'list' : 'group'}.`);
      return read(node.text);
    },
  });
}

function range({ min, max }: Bounds<string | number>): string {
  if (min === undefined) return max === undefined ? '' : `at most ${max}`;
  return max === undefined ? `at least ${min}` : `${min} to ${max}`;
}

const bounded = (type: string, bounds: Bounds<string | number>): string =>
  range(bounds) ? `${type}, ${range(bounds)}` : type;

export function string(description: string): Option<string> {
  return scalar('text', description, { type: ['string', 'number', 'boolean'] }, (text) => text);
}

/** Text that may not be empty. */
export function name(description: string): Option<string> {
  return string(description).map((text) => {
    if (text === '') throw new Error('cannot be empty.');
    return text;
  });
}

export function boolean(description: string): Option<boolean> {
  return scalar('true or false', description, orText({ type: 'boolean' }, 'true|false|yes|no|on|off'), (text) => {
    if (!/^(true|yes|on|false|no|off)$/i.test(text.trim())) throw new Error(`expected true or false, not "${text}".`);
    return /true|yes|on/i.test(text);
  });
}

function numeric(type: 'number' | 'integer', description: string, bounds: Bounds<number>): Option<number> {
  const { min = -Infinity, max = Infinity } = bounds;
  const schema = orText({ type, minimum: bounds.min, maximum: bounds.max }, '[-+.0-9a-fA-Fx]+');
  return scalar(bounded(type, bounds), description, schema, (text) => {
    const value = NUMBER.test(text.trim()) ? Number(text) : NaN;
    if (!(type === 'integer' ? Number.isSafeInteger(value) : Number.isFinite(value))) {
      const hint = /^-?\d+,\d+$/.test(text) ? ' Write numbers as 1200 or 0.5.' : '';
      throw new Error(`expected a ${type === 'integer' ? 'whole ' : ''}number, not "${text}".${hint}`);
    }
    if (value < min || value > max) throw new Error(`must be ${range(bounds)}, not ${text}.`);
    return value;
  });
}

export const number = (description: string, bounds: Bounds<number> = {}): Option<number> =>
  numeric('number', description, bounds);

export const integer = (description: string, bounds: Bounds<number> = {}): Option<number> =>
  numeric('integer', description, bounds);

function measure(type: string, units: Record<string, number>, examples: string) {
  const toNumber = (text: string): number => {
    const compact = text.replace(/\s/g, '').toLowerCase();
    const terms = compact.length > 40 ? [] : [...compact.matchAll(/(\d+(?:\.\d+)?)([a-z]+)/gy)];
    // 1M could be meant as a month.
    const whole =
      !/M(?![a-z])/.test(text.replace(/(?<=M)[A-Z]/g, 'x')) &&
      terms.length > 0 &&
      terms.map(([term]) => term).join('') === compact;
    if (!whole || !terms.every(([, , unit]) => Object.hasOwn(units, unit))) {
      throw new Error(`expected a ${type} with its unit, such as ${examples}, not "${text}".`);
    }
    return terms.reduce((sum, [, count, unit]) => sum + Number(count) * units[unit], 0);
  };
  return (description: string, bounds: Bounds<string> = {}): Option<number> =>
    scalar(
      bounded(type, bounds),
      description,
      { type: 'string', pattern: '^([0-9.]+ ?[a-zA-Z]+ ?)+$|\\$\\{' },
      (text) => {
        const value = toNumber(text);
        if ((bounds.min && value < toNumber(bounds.min)) || (bounds.max && value > toNumber(bounds.max))) {
          throw new Error(`must be ${range(bounds)}, not ${text}.`);
        }
        return value;
      },
    );
}

/** In milliseconds. */
export const duration = measure('duration', MILLISECONDS, '500ms, 10s, 5m, 72h or 7d');
/** In bytes. */
export const size = measure('size', BYTES, '64kB, 512MB or 2GiB');

export function choice<const T extends string>(description: string, choices: readonly T[]): Option<T> {
  const written = choices.flatMap((word) => (NUMBER.test(word) ? [word, Number(word)] : [word]));
  return scalar(
    choices.join(', '),
    description,
    { anyOf: [{ enum: written }, { type: 'string', pattern: '\\$\\{' }] },
    (text) => {
      const chosen = choices.find((word) => word.toLowerCase() === text.trim().toLowerCase());
      if (chosen === undefined) throw new Error(`unknown value "${text}". ${suggest(text, choices)}`);
      return chosen;
    },
  );
}

/** A relative path starts at the configuration file's folder. */
export const resolvePath = (text: string, { file }: ConfigNode): string =>
  resolve(dirname(file), text.replace(/^~(?=\/|$)/, homedir));

export const path = (description: string): Option<string> => name(description).map(resolvePath, 'path');

/** The content of a file, read when the configuration is. */
export function file(description: string): Option<Buffer> {
  return path(description).map((where) => {
    // The path is about to be quoted, and a pasted key is no path.
    if (where.includes('-----BEGIN')) throw new Error('expected the path of a file, not its content.');
    try {
      return readFileSync(where);
    } catch (error) {
      throw new Error(`cannot read ${where}: ${fileProblem(error)}.`, { cause: error });
    }
  }, 'file');
}

export function list<T>(description: string, item: Option<T>, { min = 0 }: Bounds<number> = {}): Option<T[]> {
  return new Option({
    type: item.declared.fields ? 'list' : `list of ${item.declared.type}`,
    description,
    schema: { type: 'array', items: item.declared.schema, minItems: min },
    fields: item.declared.fields,
    read: (node) => {
      if (node.kind !== 'list' && node.kind !== 'empty')
        throw new Error('expected a list: [a, b], or lines that start with "- ".');
      const items = node.kind === 'list' ? node.items : [];
      if (items.length < min) throw new Error(`needs at least ${min} ${min === 1 ? 'entry' : 'entries'}.`);
      return ConfigError.collect(items.map((child) => () => item.parse(child)));
    },
  });
}

/** Nested options. With `shorthand`, a lone value stands for the option of that name. */
export function group<O extends Options>(
  description: string,
  fields: O,
  shorthand?: keyof O & string,
): Option<Values<O>> {
  const schema = schemaOf(fields);
  const expand = (node: ConfigNode): ConfigNode =>
    shorthand && node.kind === 'scalar' ? { ...node, kind: 'map', entries: new Map([[shorthand, node]]) } : node;
  return new Option({
    type: 'group',
    description,
    schema: shorthand ? { anyOf: [fields[shorthand].declared.schema, schema] } : schema,
    fields,
    read: (node) => parseOptions(fields, expand(node)),
  });
}

/** A list, of which a lone value needs no brackets. */
export function oneOrMore<T>(description: string, item: Option<T>, most = Infinity): Option<T[]> {
  const { declared } = list(description, item, { min: 1 });
  return new Option({
    ...declared,
    type: `${item.declared.type} or list`,
    schema: { anyOf: [item.declared.schema, declared.schema] },
    read(node) {
      if (node.kind === 'list' && node.items.length > most) throw new Error(`can have at most ${most} entries.`);
      return node.kind === 'list' ? declared.read(node) : [item.parse(node)];
    },
  });
}

/** Values under names of the user's choice, in the order written. */
export function named<T>(description: string, item: Option<T>, most: number): Option<Map<string, T>> {
  return new Option({
    type: item.declared.fields ? 'names' : `names of ${item.declared.type}`,
    description,
    schema: { type: ['object', 'null'], additionalProperties: item.declared.schema },
    fields: item.declared.fields,
    read(node) {
      const entries = [...entriesOf(node)];
      if (entries.length > most) throw new Error(`can have at most ${most} entries.`);
      return new Map(
        ConfigError.collect(
          entries.map(
            ([key, child]) =>
              () =>
                [key, item.parse(child)] as const,
          ),
        ),
      );
    },
  });
}

export type Tree = string | number | boolean | Tree[] | Map<string, Tree>;

function readTree(node: ConfigNode): Tree {
  if (node.kind === 'list') return node.items.map(readTree);
  if (node.kind === 'map') return new Map(Array.from(node.entries, ([key, child]) => [key, readTree(child)]));
  if (node.kind === 'empty') return NaN;
  const { text, quoted } = node;
  if (!quoted && /^(true|false)$/.test(text)) return text === 'true';
  // A long row of digits is a serial number, which a double would spoil.
  return !quoted && /^-?(0|[1-9]\d{0,14})(\.\d+)?(e[+-]?\d{1,2})?$/i.test(text) ? Number(text) : text;
}

/** Any YAML. Here alone quotes matter: they make a number or a boolean text. */
export const tree = (description: string): Option<Tree> =>
  new Option({ type: 'any value', description, schema: {}, read: readTree });
