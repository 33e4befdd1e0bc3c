import { fstatSync } from 'node:fs';

export const LEVELS = ['debug', 'info', 'warn', 'error', 'fatal'] as const;
export type Level = (typeof LEVELS)[number];

export interface LogEntry {
  /** Microseconds since 1970. */
  readonly time: number;
  readonly level: Level;
  readonly part: string;
  /** One line, free of control characters. */
  readonly message: string;
}

export type LogSink = (entry: LogEntry) => void;

/** sd-daemon(3): a line that starts with <N> has syslog priority N. */
const PRIORITY: Record<Level, number> = { debug: 7, info: 6, warn: 4, error: 3, fatal: 2 };
const COLOUR: Record<Level, number> = { debug: 90, info: 32, warn: 33, error: 31, fatal: 35 };
/** Lines are dropped while this much waits for a reader that has stalled. */
const MOST_QUEUED_BYTES = 256 * 1024;

/** systemd.exec(5): children inherit the variable, so it counts only if it names our own standard error. */
function stderrIsJournal(): boolean {
  const { dev, ino } = fstatSync(2);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

export function formatEntry({ time, level, part, message }: LogEntry, coloured = false): string {
  const label = level.toUpperCase().padEnd(5);
  const date = new Date(time / 1e3).toISOString();
  return `${date} ${coloured ? `\x1b[${COLOUR[level]}m${label}\x1b[0m` : label} ${part}: ${message}`;
}

export function stderrSink(): LogSink {
  const { stderr, env } = process;
  const journal = stderrIsJournal();
  const coloured = stderr.isTTY && !env.NO_COLOR && env.TERM !== 'dumb';
  // Losing the log's reader must not end the gateway.
  if (stderr.listenerCount('error') === 0) stderr.on('error', () => {});
  return (entry) => {
    if (stderr.writableLength > MOST_QUEUED_BYTES) return;
    const line = journal ? `<${PRIORITY[entry.level]}>${entry.part}: ${entry.message}` : formatEntry(entry, coloured);
    stderr.write(`${line}\n`);
  };
}
