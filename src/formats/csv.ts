import type { Values } from '../config/option';
import { suggest } from '../config/suggest';
import { boolean, choice, group, list, name } from '../config/types';
import { Layout } from '../reading/layout';
import { parseNumber } from '../reading/number';
import type { Value } from '../reading/value';
import { type Field, splitFields } from './csv-fields';
import { HeaderTracker } from './csv-header';
import { decimalOption, inferValue, numberOf, timestampOption, withTimestamp } from './fields';
import { defineFormat, type Sink } from './format';
import { encodingOption, excerpt, LineDecoder, type LineReader } from './lines';

const TYPES = ['auto', 'number', 'integer', 'boolean', 'string', 'skip'] as const;
type ColumnType = (typeof TYPES)[number];

const column = group(
  'A name, or a name with a type',
  {
    name: name('Name of the datapoint'),
    type: choice('`auto` gives a number or a boolean if the field looks like one', TYPES).default('auto'),
  },
  'name',
);

const options = {
  columns: list('The fields in order, as names or as `{name, type}`', column).default([]),
  header: boolean('Takes the names from a header line. On by default when there are no `columns`').optional(),
  separator: name(
    'Between fields: `,` by default, or `;` with a decimal comma. Also `tab`, and `space` for any blanks',
  ).optional(),
  decimal: decimalOption,
  timestamp: timestampOption,
  encoding: encodingOption,
};

type Settings = Values<typeof options>;

const NAMED_SEPARATORS = new Map(Object.entries({ tab: '\t', '\\t': '\t', space: ' ' }));

const namesOf = (fields: readonly Field[]): string[] => fields.map(({ text }, index) => text || `column${index + 1}`);

class CsvReader implements LineReader {
  private readonly header: HeaderTracker;
  private types: readonly ColumnType[] = [];
  private layout = Layout.of([]);
  private readonly separator: string;
  /** Whether a line of plain numbers may take the short way. */
  private plain = false;

  constructor(
    private readonly options: Settings,
    private readonly sink: Sink,
  ) {
    const { decimal, separator = decimal === ',' ? ';' : ',', header, columns } = options;
    this.separator = NAMED_SEPARATORS.get(separator) ?? separator;
    const names = columns.map((each) => each.name);
    this.header = new HeaderTracker(names, header ?? names.length === 0, () => this.prepare());
    this.prepare();
  }

  line(line: string): void {
    if (this.plain && !this.header.candidate && this.numbers(line)) return;
    const problem = this.row(line);
    if (problem !== undefined) this.sink.discard(`${problem}: ${excerpt(line)}`);
  }

  /** A board that restarts when its port opens prints its header first. */
  doubtful(line: string): boolean {
    const fields = splitFields(line, this.separator) ?? [];
    return fields.length > 1 && this.countNumbers(fields) === 0 && this.header.text(namesOf(fields), false);
  }

  interrupt(): void {
    this.header.interrupt();
  }

  /** Gives what is wrong with the line, if anything. */
  private row(line: string): string | undefined {
    const fields = splitFields(line, this.separator);
    if (!fields) return 'a quote is out of place';
    const { columns, timestamp } = this.options;
    const other = columns.length !== 1 && fields.length === 1 && /[,;|\t]/.exec(line);
    if (other && this.header.names.length !== 1)
      return `if this is a row, set "separator" to ${JSON.stringify(other[0])}`;
    const numbers = this.countNumbers(fields);
    if (numbers > 0) this.header.row(fields.length, numbers);
    else if (this.header.text(namesOf(fields), true)) return undefined;
    const { names } = this.header;
    if (names.length === 0) return 'no header line has come yet; set "columns"';
    if (fields.length !== names.length) return `expected ${names.length} fields, found ${fields.length}`;
    if (timestamp !== undefined && this.layout.indexOf(timestamp) < 0) {
      return `the header has no timestamp field "${timestamp}". ${suggest(timestamp, names.slice(0, 20))} The row is`;
    }

    const present: string[] = [];
    const values: Value[] = [];
    for (const [index, field] of fields.entries()) {
      const type = this.types[index];
      if (type === 'skip' || field.text === '') continue;
      const value = this.convert(field, type);
      if (value === undefined) return `${names[index]} is not of type ${type}`;
      present.push(names[index]);
      values.push(value);
    }
    if (values.length === 0) return 'every field is empty';
    this.sink.reading(present.length === this.layout.names.length ? this.layout : Layout.of(present), values);
    return undefined;
  }

  private countNumbers(fields: readonly Field[]): number {
    return fields.reduce((count, { text }) => count + (this.numberIn(text) === undefined ? 0 : 1), 0);
  }

  /** The commonest line, read with no string made for each field. False if it is any other. */
  private numbers(line: string): boolean {
    const count = this.types.length;
    const values = new Array<Value>(count);
    for (let index = 0, from = 0; index < count; index++) {
      const to = index === count - 1 ? line.length : line.indexOf(this.separator, from);
      const value = to < 0 ? undefined : parseNumber(line, from, to);
      if (value === undefined) return false;
      values[index] = value;
      from = to + this.separator.length;
    }
    this.header.row(count, count);
    this.sink.reading(this.layout, values);
    return true;
  }

  private convert({ text, quoted }: Field, type: ColumnType): Value | undefined {
    // Quotes round a leading zero mark a code, such as "007".
    if (type === 'string' || (type === 'auto' && quoted && /^0\d/.test(text))) return text;
    if (type === 'boolean')
      return /^(1|true|on|yes|high)$/i.test(text) || (/^(0|false|off|no|low)$/i.test(text) ? false : undefined);
    const number = this.numberIn(text);
    if (type === 'auto') return number ?? (numberOf(text) === undefined ? inferValue(text) : text);
    return type === 'integer' && typeof number === 'number' && number % 1 ? undefined : number;
  }

  /** Beside a decimal comma a point groups thousands, so 1.234 is never read as a fraction. */
  private numberIn(text: string): number | bigint | undefined {
    if (this.options.decimal === '.') return numberOf(text);
    if (text.includes('.') && !/^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$/.test(text)) return undefined;
    return numberOf(text.replaceAll('.', '').replace(',', '.'));
  }

  private prepare(): void {
    const { names } = this.header;
    this.types = names.map((_, index) => this.options.columns.at(index)?.type ?? 'auto');
    this.layout = Layout.of(names.filter((_, index) => this.types[index] !== 'skip'));
    const numeric = this.types.every((type) => type === 'auto' || type === 'number');
    const timed = this.options.timestamp === undefined || names.includes(this.options.timestamp);
    this.plain =
      numeric && timed && names.length > 0 && this.options.decimal === '.' && !/[\d.+eE-]/.test(this.separator);
  }
}

export const csv = defineFormat({
  summary: 'Each line is a row of fields. A row of the wrong length is discarded, and an empty field is left out.',
  options,
  check({ columns, header, separator, timestamp }) {
    const names = columns.filter(({ type }) => type !== 'skip').map((each) => each.name);
    const repeated = names.find((each, index) => names.indexOf(each) < index);
    if (repeated !== undefined) throw new Error(`two columns are named "${repeated}".`);
    const typed = names.find((each) => TYPES.some((type) => each.endsWith(`:${type}`)));
    if (typed) throw new Error(`write the column ${typed} as { name: ${typed.replace(/:(?=\w+$)/, ', type: ')} }.`);
    if (columns.length === 0 && header === false) throw new Error('give "columns", or set "header: true".');
    if (separator?.includes('"')) throw new Error('the separator cannot hold a quote.');
    if (columns.length > 0 && timestamp !== undefined && !names.includes(timestamp)) {
      throw new Error(`the timestamp field "${timestamp}" is not one of the columns.`);
    }
  },
  create: (values, sink) =>
    new LineDecoder(values.encoding, sink, new CsvReader(values, withTimestamp(values.timestamp, sink))),
});
