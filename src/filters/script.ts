import { loadFunction } from '../config/module';
import { path, tree } from '../config/types';
import { Reading } from '../reading/reading';
import { isTime } from '../reading/time';
import { DataBuffer, Image, Matrix, MOST_DEPTH, type Value, weigh } from '../reading/value';
import { defineFilter } from './filter';
import { entriesOf } from './shared/selection';

type Script = (reading: unknown, config: unknown) => unknown;

const MOST_RESULTS = 10_000;

/** Copies the bytes of a value that has any, as readings are shared and a script may change what it is given. */
function copyBytes(value: unknown): Value | undefined {
  if (value instanceof Float64Array) return value.slice();
  if (value instanceof Matrix) return new Matrix(value.rows.map((row) => Float64Array.from(row)));
  if (value instanceof Image) return new Image(value.width, value.height, value.depth, Uint8Array.from(value.bytes));
  if (value instanceof DataBuffer) return new DataBuffer(value.itemSize, Uint8Array.from(value.bytes));
  return value instanceof Uint8Array ? new DataBuffer(1, Uint8Array.from(value)) : undefined;
}

function toPlain(value: Value): unknown {
  if (value instanceof Map) return Object.fromEntries(Array.from(value, ([key, item]) => [key, toPlain(item)]));
  return Array.isArray(value) ? value.map(toPlain) : (copyBytes(value) ?? value);
}

function toValue(plain: unknown, depth: number): Value {
  if (depth > MOST_DEPTH + 1) throw new Error(`a value is nested more than ${MOST_DEPTH} deep`);
  if (plain === null || typeof plain !== 'object') return (plain ?? NaN) as Value;
  if (plain instanceof Date) return plain.toISOString();
  if (Array.isArray(plain)) return Array.from(plain, (item) => toValue(item, depth + 1));
  const entries =
    plain instanceof Map
      ? [...(plain as Map<unknown, unknown>)]
      : ArrayBuffer.isView(plain)
        ? []
        : Object.entries(plain);
  return (
    copyBytes(plain) ??
    (ArrayBuffer.isView(plain)
      ? Float64Array.from(plain as Float32Array)
      : new Map(
          entries
            .filter(([, item]) => item !== undefined)
            .map(([key, item]) => [String(key), toValue(item, depth + 1)]),
        ))
  );
}

function toReading(result: unknown, from: Reading): Reading {
  const { asset = from.asset, timestamp = from.timestamp, readings } = (result ?? {}) as Record<string, unknown>;
  const datapoints = toValue(readings, 0);
  if (!(datapoints instanceof Map) || datapoints.size === 0)
    throw new Error('it must give an object with "readings", a list of those, or null');
  if (typeof asset !== 'string' || asset === '') throw new Error('"asset" must be a name');
  if (!isTime(timestamp as number)) throw new Error('"timestamp" must be whole microseconds since 1970');
  for (const value of datapoints.values()) weigh(value);
  return Object.assign(Reading.of(asset, datapoints, from.arrived, timestamp as number), { id: from.id });
}

export const script = defineFilter({
  summary: 'Runs each reading through a function of your own.',
  options: {
    path: path('A JavaScript module whose default export is the function').map(
      (file, node) => loadFunction(file, node) as Script,
    ),
    config: tree('Its second argument').optional(),
  },
  create({ path: run, config }) {
    const settings = config === undefined ? undefined : toPlain(config);
    return (reading) => {
      const given = {
        asset: reading.asset,
        timestamp: reading.timestamp,
        readings: toPlain(new Map(entriesOf(reading))),
      };
      const result = run(given, settings);
      if (result instanceof Promise) {
        result.catch(() => {});
        throw new Error('a script cannot be async');
      }
      if (!Array.isArray(result)) return result === null ? undefined : toReading(result ?? given, reading);
      if (result.length > MOST_RESULTS) throw new Error(`it gave over ${MOST_RESULTS} readings`);
      return result.length > 0 ? result.map((each) => toReading(each, reading)) : undefined;
    };
  },
});
