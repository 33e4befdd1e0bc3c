import type { Values } from '../../config/option';
import { boolean, choice, integer, list } from '../../config/types';
import { Layout } from '../../reading/layout';
import type { Value } from '../../reading/value';
import { defineFormat, type Sink } from '../format';
import { excerpt } from '../lines';
import { Calendar } from './calendar';
import { SentenceFramer, type SentenceReader } from './framer';
import { INSTRUMENT_SENTENCES } from './instruments';
import { SATELLITE_SENTENCES, UNMEASURED } from './satellite';
import { FieldError, type Report, Sentence, type SentenceType } from './sentence';

const TYPES = new Map<string, SentenceType>(Object.entries({ ...SATELLITE_SENTENCES, ...INSTRUMENT_SENTENCES }));

/** Any talker but P, which begins a maker's own sentence such as PGRMC. */
const STANDARD = /^\$[A-OQ-Z][A-Z\d]([A-Z]{3})(?:,|$)/;

const typeName = choice('A type of sentence', [...TYPES.keys()]).map((type) => type, 'types');

const options = {
  sentences: list('Reads only these, such as `[RMC, MWV]`', typeName, { min: 1 }).optional(),
  checksums: choice(
    'Whether a sentence needs one. With `auto` it does once another of its type has had one. A wrong one is never accepted',
    ['auto', 'required', 'optional'],
  ).default('auto'),
  accept: list('Kinds of position that count as a fix, though not measured', choice('A quality', UNMEASURED)).default(
    [],
  ),
  deviceTime: boolean("Gives positions the receiver's time, and not their time of arrival").default(false),
  earliestYear: integer('A date before this year is moved on by 1024 weeks, as often as it takes', {
    min: 1980,
    max: 2079,
  }).optional(),
};

type Settings = Values<typeof options>;

class NmeaReader implements SentenceReader {
  private readonly calendar: Calendar;
  /** The types that have come with a checksum. One of them without is the start of a sentence whose end was lost. */
  private readonly summed = new Set<SentenceType>();

  constructor(
    private readonly options: Settings,
    private readonly sink: Sink,
  ) {
    this.calendar = new Calendar(options.earliestYear);
  }

  sentence(text: string, checked: boolean): void {
    const type = this.typeOf(text);
    if (!type) return;
    const { checksums } = this.options;
    if (checked) this.summed.add(type);
    else if (checksums === 'required' || (checksums === 'auto' && this.summed.has(type)))
      return this.broken(text, 'has no checksum');
    const sentence = new Sentence(text);
    if (sentence.count < type.fields) return this.broken(text, 'has too few fields');
    try {
      this.report(text.slice(1, 6), this.screen(type.read(sentence)));
    } catch (error) {
      if (!(error instanceof FieldError)) throw error;
      this.discard(`${error.message}: ${excerpt(text)}`);
    }
  }

  broken(text: string, problem: string): void {
    if (this.typeOf(text)) this.discard(`a sentence ${problem}: ${excerpt(text)}`);
  }

  discard(reason: string): void {
    this.sink.discard(reason);
  }

  interrupt(): void {
    this.calendar.forget();
  }

  /** Undefined for a sentence that is not to be read. */
  private typeOf(text: string): SentenceType | undefined {
    const name = STANDARD.exec(text)?.[1] ?? '';
    return this.options.sentences?.includes(name) === false ? undefined : TYPES.get(name);
  }

  private screen(report: Report): Report {
    const quality = UNMEASURED.find((each) => each === report.datapoints.quality);
    return quality && !this.options.accept.includes(quality) ? { datapoints: { fix: false, quality } } : report;
  }

  private report(address: string, report: Report): void {
    const time = this.calendar.timeOf(report);
    const dated = time !== undefined && report.date !== undefined;
    const names = ['sentence'];
    const values: Value[] = [address];
    const datapoints = { ...report.datapoints, time: dated ? new Date(time).toISOString() : undefined };
    for (const [name, value] of Object.entries(datapoints)) {
      if (value === undefined) continue;
      names.push(name);
      values.push(value);
    }
    const timestamp = this.options.deviceTime && time !== undefined ? time * 1000 : undefined;
    if (values.length > 1) this.sink.reading(Layout.of(names), values, timestamp);
  }
}

export const nmea = defineFormat({
  summary: 'NMEA 0183, from satellite receivers and marine instruments. Each sentence that holds data is a reading.',
  options,
  create: (values, sink) => new SentenceFramer(new NmeaReader(values, sink)),
});
