import { duration } from '../config/types';
import { readDataDir } from '../gateway/access';
import { type ExportQuery, exportReadings, type ExportSink } from '../gateway/export';
import { Scope } from '../loop/scope';
import { parseTime } from '../reading/time';
import { printableLines } from '../log/printable';
import { ask, NotRunning } from './attach';
import { type Action, type Invocation, UsageError } from './command';
import { Destination } from './destination';

/** How often progress is shown on a terminal, and elsewhere. */
const PROGRESS_MS = process.stderr.isTTY ? 200 : 5000;

const scalar = (text: string) => ({ kind: 'scalar', text, file: '', line: 0, path: '' }) as const;

function timeOf(flag: string, text: string | undefined, now: number): number | undefined {
  if (text === undefined) return undefined;
  try {
    return parseTime(text) ?? parseTime(`${text}T00:00`) ?? now - duration('').parse(scalar(text)) * 1000;
  } catch (cause) {
    const examples = '2026-03-01, 2026-03-01T12:00+01:00, or 2h for two hours ago';
    throw new UsageError(`--${flag} takes a time such as ${examples}, not "${text}".`, { cause });
  }
}

function queryOf({ flags }: Invocation, now: number): ExportQuery {
  const {
    output,
    format = /\.csv$/i.test(output ?? '') ? 'csv' : 'jsonl',
    ...times
  } = flags as Record<string, string | undefined>;
  if (format !== 'csv' && format !== 'jsonl') throw new UsageError('--format takes csv or jsonl.');
  const [from, to] = [timeOf('from', times.from, now), timeOf('to', times.to, now)];
  if (from !== undefined && to !== undefined && from > to) throw new UsageError('--from is later than --to.');
  return { format, assets: flags.asset as string[] | undefined, from, to };
}

/** From the running gateway if there is one, and otherwise from its store. */
async function fetchReadings(file: string, query: ExportQuery, sink: ExportSink, scope: Scope): Promise<void> {
  try {
    const progress = (payload: string): void => sink.progress(...(JSON.parse(payload) as [number, number]));
    await ask(file, { for: 'export', query }, { output: (bytes) => sink.write(bytes.toString()), progress });
  } catch (error) {
    if (!(error instanceof NotRunning)) throw error;
    const { openStored } = await import('../buffer/stored');
    await exportReadings(openStored(readDataDir(file), scope), query, sink, scope);
  }
}

export const exportCommand: Action = async (invocation) => {
  const scope = Scope.root();
  const { clock } = scope;
  const query = queryOf(invocation, clock.wall());
  const destination = new Destination(invocation.flags.output as string | undefined);
  const write = (text: string): Promise<void> =>
    destination.write(destination.isTerminal ? printableLines(text.replaceAll('\r\n', '\n')) : text);
  let [count, shownAt] = [0, clock.monotonic()];
  const progress = (percent: number, readings: number): void => {
    count = readings;
    if (clock.monotonic() - shownAt < PROGRESS_MS || destination.isTerminal) return;
    shownAt = clock.monotonic();
    process.stderr.write(`${percent}%, ${readings} readings${process.stderr.isTTY ? '\r' : '\n'}`);
  };
  try {
    await fetchReadings(invocation.config, query, { write, progress }, scope);
    await write('');
  } finally {
    await destination.close();
    await scope.close();
  }
  console.error(`Exported ${count} reading${count === 1 ? '' : 's'}.`);
};
