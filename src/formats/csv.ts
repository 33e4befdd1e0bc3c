import type { Values } from '../config/option';
import { boolean, choice, group, list, name } from '../config/types';
import { Layout } from '../reading/layout';
import { parseNumber } from '../reading/number';
import type { Value } from '../reading/value';
import { type Field, splitFields } from './csv-fields';
import { inferValue, numberOf, timestampOption, withTimestamp } from './fields';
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
  separator: name('Between fields. `tab` is a tab, and `space` any run of blanks').default(','),
  decimal: choice('The decimal mark', ['.', ',']).default('.'),
  timestamp: timestampOption,
  encoding: encodingOption,
};

type Settings = Values<typeof options>;

const NAMED_SEPARATORS: Partial<Record<string, string>> = { tab: '\t', '\\t': '\t', space: ' ' };

class CsvReader implements LineReader {
  private names: readonly string[] = [];
  private types: readonly ColumnType[] = [];
  private layout = Layout.of([]);
  private readonly separator: string;
  private readonly header: boolean;
  /** Whether a line of plain numbers may take the short way. */
  private plain = false;
  /** Until a row has fitted the names, they may have come from a start-up banner. */
  private proven = false;

  constructor(
    private readonly options: Settings,
    private readonly sink: Sink,
  ) {
    const { separator, header, columns } = options;
    this.separator = Object.hasOwn(NAMED_SEPARATORS, separator) ? (NAMED_SEPARATORS[separator] as string) : separator;
    this.header = header ?? columns.length === 0;
    this.name(columns.map((each) => each.name));
  }

  line(line: string): void {
    if (this.plain && this.numbers(line)) return;
    const fields = splitFields(line, this.separator);
    if (!fields) return this.sink.discard(`a quote is out of place: ${excerpt(line)}`);
    if (this.takeHeader(fields)) return;
    if (this.names.length === 0)
      return this.sink.discard(`no header line has come yet; set "columns": ${excerpt(line)}`);
    if (fields.length !== this.names.length) {
      return this.sink.discard(`expected ${this.names.length} fields, found ${fields.length}: ${excerpt(line)}`);
    }
    let layout = this.layout;
    const values: Value[] = [];
    for (const [index, field] of fields.entries()) {
      const type = this.types[index];
      if (type === 'skip') continue;
      const value = field.text === '' ? '' : this.convert(field, type);
      if (value === undefined)
        return this.sink.discard(`${this.names[index]} is not of type ${type}: ${excerpt(line)}`);
      if (value === '') layout = layout.toggle(this.names[index]);
      else values.push(value);
    }
    this.proven = true;
    if (values.length > 0) this.sink.reading(layout, values);
    else this.sink.discard('every field is empty');
  }

  /** A board that restarts when its port opens prints its header first. A half row may have no digit either. */
  doubtful(line: string): boolean {
    const fields = splitFields(line, this.separator);
    return fields !== undefined && fields.length > 1 && this.takeHeader(fields);
  }

  /** The commonest line, read with no string made for each field. False if it is any other. */
  private numbers(line: string): boolean {
    const count = this.names.length;
    const values = new Array<Value>(count);
    for (let index = 0, from = 0; index < count; index++) {
      const to = index === count - 1 ? line.length : line.indexOf(this.separator, from);
      const value = to < 0 ? undefined : parseNumber(line, from, to);
      if (value === undefined) return false;
      values[index] = value;
      from = to + this.separator.length;
    }
    this.proven = true;
    this.sink.reading(this.layout, values);
    return true;
  }

  private convert({ text }: Field, type: ColumnType): Value | undefined {
    if (type === 'string') return text;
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

  /** True if the line is a header: the names in use, or new ones where those are wanted. */
  private takeHeader(fields: readonly Field[]): boolean {
    const names = fields.map(({ text }, index) => text || `column${index + 1}`);
    if (names.length === this.names.length && names.every((text, index) => text === this.names[index])) {
      this.proven = true;
      return true;
    }
    if (!this.header || this.proven || (this.options.columns.length === 0 && names.length === this.names.length))
      return false;
    if (names.some((text) => this.numberIn(text) !== undefined) || new Set(names).size < names.length) return false;
    if (this.options.columns.length === 0) this.name(names);
    else if (names.length === this.names.length) this.proven = true;
    else return false;
    return true;
  }

  private name(names: readonly string[]): void {
    this.names = names;
    this.types = names.map((_, index) => this.options.columns.at(index)?.type ?? 'auto');
    this.layout = Layout.of(names.filter((_, index) => this.types[index] !== 'skip'));
    const numeric = this.types.every((type) => type === 'auto' || type === 'number');
    this.plain = numeric && names.length > 0 && this.options.decimal === '.' && !/[\d.+eE-]/.test(this.separator);
  }
}

export const csv = defineFormat({
  summary: 'Each line is a row of fields. A row of the wrong length is discarded, and an empty field is left out.',
  options,
  check({ columns, header, separator, timestamp }) {
    const names = columns.filter(({ type }) => type !== 'skip').map((each) => each.name);
    const repeated = names.find((each, index) => names.indexOf(each) < index);
    if (repeated !== undefined) throw new Error(`two columns are named "${repeated}".`);
    if (columns.length === 0 && header === false) throw new Error('give "columns", or set "header: true".');
    if (separator.includes('"')) throw new Error('the separator cannot hold a quote.');
    if (columns.length > 0 && timestamp !== undefined && !names.includes(timestamp)) {
      throw new Error(`the timestamp field "${timestamp}" is not one of the columns.`);
    }
  },
  create: (values, sink) =>
    new LineDecoder(values.encoding, sink, new CsvReader(values, withTimestamp(values.timestamp, sink))),
});
