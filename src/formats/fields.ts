import { choice, name } from '../config/types';
import { Layout } from '../reading/layout';
import { parseNumber } from '../reading/number';
import { timeOfValue } from '../reading/time';
import type { Value } from '../reading/value';
import type { Sink } from './format';

/** What the Arduino core prints for a float that it cannot. */
const NOT_A_NUMBER = /^(-?nan|-?inf(inity)?|ovf)$/i;

export function numberOf(text: string): number | bigint | undefined {
  // Spreadsheets write a true minus sign.
  return parseNumber(text.replace(/^\u2212/, '-')) ?? (NOT_A_NUMBER.test(text) ? NaN : undefined);
}

/** A field that has no declared type is a number or a boolean if it looks like one. */
export function inferValue(text: string): Value {
  return numberOf(text) ?? (/^(true|false)$/i.test(text) ? text.length === 4 : text);
}

/** For a format in which each line names its own datapoints. */
export function giveNamed(sink: Sink, datapoints: ReadonlyMap<string, Value>): void {
  sink.reading(Layout.of([...datapoints.keys()]), [...datapoints.values()]);
}

export const decimalOption = choice('The decimal mark', ['.', ',']).default('.');

export const timestampOption = name(
  'The field that holds the time of measurement: ISO 8601, or a count since 1970 in seconds, ms, µs or ns',
).optional();

/** Takes the time out of each reading's `field`. A reading without that field gets its time of arrival. */
export function withTimestamp(field: string | undefined, sink: Sink): Sink {
  if (field === undefined) return sink;
  return {
    discard: (reason) => sink.discard(reason),
    reading(layout, values) {
      const index = layout.indexOf(field);
      if (index < 0) return sink.reading(layout, values);
      const time = timeOfValue(values[index]);
      if (time === undefined) sink.discard(`"${field}" is not a time: expected ISO 8601, or a count since 1970`);
      else if (values.length === 1) sink.discard('a line has only a time');
      else sink.reading(layout.toggle(field), values.toSpliced(index, 1), time);
    },
  };
}
