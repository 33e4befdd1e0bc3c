import { valueToJson } from './json-write';
import type { Reading } from './reading';
import { formatTime } from './time';
import type { Value } from './value';

/** A spreadsheet runs a cell that starts like this as a formula. After an apostrophe it shows it as text. */
const FORMULA = /^\s*[=+\-@]|^[\t\r]/;

function textField(text: string): string {
  const inert = FORMULA.test(text) ? `'${text}` : text;
  // RFC 4180, section 2. In some countries a spreadsheet also splits at a semicolon.
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function field(value: Value | undefined): string {
  if (value === undefined || (typeof value === 'number' && !Number.isFinite(value))) return '';
  if (typeof value === 'string') return textField(value);
  return typeof value === 'object' ? textField(valueToJson(value)) : String(value);
}

export const csvHeader = (columns: readonly string[]): string =>
  `${['id', 'timestamp', 'asset', ...columns].map(textField).join()}\r\n`;

export function csvRow(reading: Reading, columns: readonly string[]): string {
  const values = columns.map((name) => field(reading.get(name)));
  return `${[reading.id, formatTime(reading.timestamp), textField(reading.asset), ...values].join()}\r\n`;
}
