import { isCharacter } from './keys';
import { COLUMNS, wrap } from './layout';

export interface Question {
  readonly prompt: string;
  /** Nothing that is typed is shown or remembered. */
  readonly secret?: boolean;
  /** Earlier lines, oldest first. */
  readonly history?: readonly string[];
  /** Every whole line that may be meant. */
  choices?(): readonly string[];
}

const LONGEST_LINE = 512;
const MOST_CHOICES_SHOWN = 100;
const BELL = '\x07';

/** Edits one line. It draws with nothing but CR, LF, backspace and space, and scrolls a long line sideways. */
export class LineEditor {
  private line: string[] = [];
  private cursor = 0;
  private scrolled = 0;
  /** What is on the screen after the prompt, and where the cursor is in it. */
  private shown = { text: [] as string[], cursor: 0 };
  private readonly lines: string[];
  private recalled: number;

  constructor(private readonly question: Question) {
    this.lines = [...(question.history ?? []), ''];
    this.recalled = this.lines.length - 1;
  }

  get text(): string {
    return this.line.join('');
  }

  /** Gives what to send to the terminal. */
  press(key: string): string {
    const { line, cursor } = this;
    const word = line
      .slice(0, cursor)
      .join('')
      .replace(/\S* *$/, '');
    if (isCharacter(key)) return line.length < LONGEST_LINE ? this.replace(cursor, cursor, key) : BELL;
    switch (key) {
      case 'backspace':
        return this.replace(Math.max(0, cursor - 1), cursor);
      case 'delete':
      case 'eof':
        return this.replace(cursor, cursor + 1);
      case 'cut-start':
        return this.replace(0, cursor);
      case 'cut-end':
        return this.replace(cursor, line.length);
      case 'cut-word':
        return this.replace([...word].length, cursor);
      case 'left':
        return this.move(cursor - 1);
      case 'right':
        return this.move(cursor + 1);
      case 'home':
        return this.move(0);
      case 'end':
        return this.move(line.length);
      case 'up':
      case 'down':
        return this.recall(this.recalled + (key === 'up' ? -1 : 1));
      default:
        return key === 'tab' ? this.complete() : '';
    }
  }

  private replace(from: number, to: number, text = ''): string {
    this.line.splice(from, to - from, ...text);
    return this.move(from + [...text].length);
  }

  private recall(index: number): string {
    if (index < 0 || index >= this.lines.length) return BELL;
    this.lines[this.recalled] = this.text;
    this.recalled = index;
    return this.replace(0, this.line.length, this.lines[index]);
  }

  private complete(): string {
    const { text, question } = this;
    const fitting = (question.choices?.() ?? []).filter((choice) => choice.startsWith(text));
    if (fitting.length === 0) return BELL;
    const shared = [...fitting[0]];
    while (!fitting.every((choice) => choice.startsWith(shared.join('')))) shared.pop();
    if (shared.length > this.line.length) return this.replace(0, this.line.length, shared.join(''));
    if (fitting.length === 1) return '';
    const start = text.lastIndexOf(' ') + 1;
    const words = [...new Set(fitting.map((choice) => choice.slice(start).split(' ')[0]))];
    this.shown = { text: [], cursor: 0 };
    const list = wrap(words.slice(0, MOST_CHOICES_SHOWN).join('  '));
    return ['', ...list, question.prompt + this.move(this.cursor)].join('\r\n');
  }

  private move(to: number): string {
    this.cursor = Math.min(Math.max(to, 0), this.line.length);
    if (this.question.secret) return '';
    const room = COLUMNS - this.question.prompt.length;
    if (this.cursor < this.scrolled || this.cursor > this.scrolled + room || this.line.length <= room)
      this.scrolled = this.line.length <= room ? 0 : Math.max(0, this.cursor - (room >> 1));
    const [old, text] = [this.shown, this.line.slice(this.scrolled, this.scrolled + room)];
    const cursor = this.cursor - this.scrolled;
    this.shown = { text, cursor };
    // Only what differs is drawn again, as a serial line is slow.
    let same = 0;
    while (same < text.length && text[same] === old.text[same]) same++;
    const changed = same < Math.max(text.length, old.text.length);
    const from = Math.min(old.cursor, changed ? same : cursor);
    const end = changed ? Math.max(text.length, old.text.length) : cursor;
    const drawn = text.slice(from, end).join('') + ' '.repeat(Math.max(0, end - Math.max(text.length, from)));
    return '\b'.repeat(old.cursor - from) + drawn + '\b'.repeat(end - cursor);
  }
}
