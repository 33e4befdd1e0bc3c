import { printable } from './printable';
import { type Level, LEVELS, type LogEntry, type LogSink } from './sink';

/** What a part logs with. */
export type Logger = Record<Level, (message: string) => void>;

interface Time {
  monotonic(): number;
  wall(): number;
}

interface Repeats {
  readonly since: number;
  readonly level: Level;
  readonly part: string;
  count: number;
  last: string;
}

const WINDOW_MS = 60_000;
const REPEATS_SHOWN = 3;
const MOST_KINDS = 200;
const LONGEST_MESSAGE = 1000;
const TAIL_LENGTH = 200;

/** The gateway's log. Of messages that differ only in numbers and quoted text, three a minute are written. */
export class Log {
  level: Level = 'info';
  /** The latest entries, oldest first. */
  readonly tail: LogEntry[] = [];
  private readonly followers = new Set<LogSink>();
  private readonly recent = new Map<string, Repeats>();

  constructor(
    private readonly time: Time,
    private readonly sink: LogSink,
  ) {}

  for(part: string): Logger {
    const name = printable(part);
    const at = (level: Level) => (message: string) => this.write(level, name, message);
    return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), fatal: at('fatal') };
  }

  /** For a record that no level and no likeness to others may hold back. */
  always(part: string, message: string): void {
    this.emit('info', part, message.slice(0, LONGEST_MESSAGE));
  }

  /** Hands each new entry to `follower` too. The result stops that. */
  follow(follower: LogSink): () => void {
    this.followers.add(follower);
    return () => void this.followers.delete(follower);
  }

  /** Reports what was held back in windows that have ended, or in all of them. */
  summarise(all = false): void {
    const now = this.time.monotonic();
    for (const [kind, { since, level, part, count, last }] of this.recent) {
      if (!all && now - since < WINDOW_MS) return;
      this.recent.delete(kind);
      if (count > REPEATS_SHOWN) this.emit(level, part, `${last} (${count - REPEATS_SHOWN} like this were not shown)`);
    }
  }

  private write(level: Level, part: string, whole: string): void {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(this.level)) return;
    const message = whole.length > LONGEST_MESSAGE ? `${whole.slice(0, LONGEST_MESSAGE)}...` : whole;
    if (level === 'debug' || level === 'fatal') return this.emit(level, part, message);
    this.summarise();
    let kind = `${level} ${part} ${message.replace(/".*"|\d+/gs, '')}`;
    if (this.recent.size >= MOST_KINDS && !this.recent.has(kind)) kind = `${level} ${part}`;
    let repeats = this.recent.get(kind);
    if (!repeats) this.recent.set(kind, (repeats = { since: this.time.monotonic(), level, part, count: 0, last: '' }));
    repeats.last = message;
    if (++repeats.count <= REPEATS_SHOWN) this.emit(level, part, message);
  }

  private emit(level: Level, part: string, message: string): void {
    // The copy keeps the tail from holding on to the longer text that a message was cut from.
    const entry = { time: this.time.wall(), level, part, message: Buffer.from(printable(message)).toString() };
    if (this.tail.push(entry) > TAIL_LENGTH) this.tail.shift();
    this.sink(entry);
    for (const follower of this.followers) follower(entry);
  }
}
