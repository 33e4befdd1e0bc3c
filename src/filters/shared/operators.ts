import type { Reading } from '../../reading/reading';
import type { Value } from '../../reading/value';

/** Undefined is "no result": a datapoint is missing or of the wrong kind, or the arithmetic has no finite answer. */
type Result = number | bigint | boolean | string | undefined;
export type Expression = (reading: Reading) => Result;

const CONSTANTS = new Map([['pi', Math.PI]]);

export const asNumber = (value: Result): number =>
  typeof value === 'number' ? value : value === undefined || typeof value === 'string' ? NaN : Number(value);
export const finite = (value: number): Result => (Number.isFinite(value) ? value : undefined);
export const truthOf = (value: Result): boolean | undefined => (value === undefined ? undefined : Boolean(value));

/** A name is a datapoint; or else one with its asset before it; or else a path into a dictionary. */
export function lookUp(name: string): (reading: Reading) => Value | undefined {
  if (!name.includes('.')) return (reading) => reading.get(name);
  const [first, ...path] = name.split('.');
  return (reading) =>
    reading.get(name) ??
    (name.startsWith(`${reading.asset}.`) ? reading.get(name.slice(reading.asset.length + 1)) : undefined) ??
    path.reduce((value, key) => (value instanceof Map ? value.get(key) : undefined), reading.get(first));
}

export function variable(name: string): Expression {
  const [find, constant] = [lookUp(name), CONSTANTS.get(name)];
  return (reading) => {
    const value = find(reading) ?? constant;
    return typeof value === 'number' ? finite(value) : typeof value === 'object' ? undefined : value;
  };
}

type Binary = (left: Expression, right: Expression) => Expression;

const arithmetic =
  (apply: (a: number, b: number) => number): Binary =>
  (left, right) =>
  (reading) => {
    const a = asNumber(left(reading));
    const b = asNumber(right(reading));
    // NaN to the power 0 would be 1.
    return Number.isNaN(a) ? undefined : finite(apply(a, b));
  };

/** Text compares with text, and the other kinds with each other. 64-bit integers compare exactly. */
const comparison =
  (holds: (order: number) => boolean, acrossKinds?: boolean): Binary =>
  (left, right) =>
  (reading) => {
    const [a, b] = [left(reading), right(reading)];
    if (a === undefined || b === undefined) return undefined;
    if ((typeof a === 'string') !== (typeof b === 'string')) return acrossKinds;
    return holds(a < b ? -1 : a > b ? 1 : 0);
  };

/** One side can settle it even if the other has no result. */
const logic =
  (settling: boolean): Binary =>
  (left, right) =>
  (reading) => {
    const a = truthOf(left(reading));
    if (a === settling) return settling;
    const b = truthOf(right(reading));
    return b === settling || a !== undefined ? b : undefined;
  };

const [equal, unequal] = [comparison((order) => order === 0, false), comparison((order) => order !== 0, true)];

/** From the loosest binding to the tightest. */
export const LEVELS: readonly ReadonlyMap<string, Binary>[] = [
  { or: logic(true), '||': logic(true) },
  { and: logic(false), '&&': logic(false) },
  {
    ...{ '==': equal, '=': equal, '!=': unequal, '<>': unequal },
    ...{ '<': comparison((order) => order < 0), '<=': comparison((order) => order <= 0) },
    ...{ '>': comparison((order) => order > 0), '>=': comparison((order) => order >= 0) },
  },
  { '+': arithmetic((a, b) => a + b), '-': arithmetic((a, b) => a - b) },
  { '*': arithmetic((a, b) => a * b), '/': arithmetic((a, b) => a / b), '%': arithmetic((a, b) => a % b) },
].map((level) => new Map(Object.entries(level) as [string, Binary][]));

export const power = arithmetic((a, b) => a ** b);
