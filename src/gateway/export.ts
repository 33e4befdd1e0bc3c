import { type History, spans } from '../buffer/history';
import type { Scope } from '../loop/scope';
import { csvHeader, csvRow } from '../reading/csv-write';
import { readingToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { detach } from '../reading/value';

export interface ExportQuery {
  readonly format: 'jsonl' | 'csv';
  /** By default all. */
  readonly assets?: readonly string[];
  /** Readings measured from `from` to before `to`, in microseconds. */
  readonly from?: number;
  readonly to?: number;
}

export interface ExportSink {
  /** Resolves when it can take more. */
  write(text: string): Promise<void>;
  progress(percent: number, readings: number): void;
}

export class TooWide extends Error {}

const MOST_COLUMNS = 1000;
const CHUNK = 64 * 1024;

/** The readings that the query selects, a block at a time, each time with the share that has been searched. */
async function* select(
  history: History,
  { assets, from = -Infinity, to = Infinity }: ExportQuery,
  scope: Scope,
): AsyncGenerator<[Reading[], number]> {
  const { first, head } = history;
  const wanted = ({ asset, timestamp }: Reading): boolean =>
    timestamp >= from && timestamp < to && (!assets || assets.includes(asset));
  for await (const { position, readings } of spans(history, first, head, scope))
    yield [readings.filter(wanted), (position + readings.length - first) / (head - first)];
}

/** Writes readings in order of arrival. CSV takes two passes, as its first line names every datapoint. */
export async function exportReadings(
  history: History,
  query: ExportQuery,
  sink: ExportSink,
  scope: Scope,
): Promise<void> {
  let [count, before] = [0, 0];
  let lineOf = (reading: Reading): string => `${readingToJson(reading)}\n`;
  if (query.format === 'csv') {
    const names = new Set<string>();
    before = 0.25;
    for await (const [readings, share] of select(history, query, scope)) {
      for (const layout of new Set(readings.map((reading) => reading.layout))) {
        for (const name of layout.names) if (!names.has(name)) names.add(detach(name));
        if (names.size > MOST_COLUMNS)
          throw new TooWide(`there are over ${MOST_COLUMNS} datapoints. Choose fewer assets, or JSON Lines.`);
      }
      sink.progress(Math.floor(100 * before * share), 0);
    }
    const columns = [...names];
    lineOf = (reading) => csvRow(reading, columns);
    await sink.write(csvHeader(columns));
  }
  for await (const [readings, share] of select(history, query, scope)) {
    let text = '';
    for (const reading of readings) {
      if ((text += lineOf(reading)).length < CHUNK) continue;
      await sink.write(text);
      await scope.yield();
      text = '';
    }
    if (text !== '') await sink.write(text);
    sink.progress(Math.floor(100 * (before + (1 - before) * share)), (count += readings.length));
  }
}
