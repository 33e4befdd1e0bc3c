import type { Decoder } from '../format';
import { excerpt } from '../lines';

/** The standard allows 82 characters. Receivers with more decimals, and makers' own sentences, go well past that. */
const LONGEST_SENTENCE = 1024;
/** Receivers mix binary messages in, so those are reported only when this many bytes pass with no sentence. */
const MOST_STRAY = 4096;

const [TAB, LF, CR, BANG, HASH, DOLLAR, STAR] = Buffer.from('\t\n\r!#$*');
/** A maker's own sentence may hold anything after P and the maker's three letters. */
const ADDRESS = /^[$!](?:P[A-Z]{3}|[A-Z][A-Z\d]{3,}(?:[,*]|$))/;

export interface SentenceReader {
  /** Takes a sentence from its `$` to its last field. `checked` if it had a checksum, which then held. */
  sentence(text: string, checked: boolean): void;
  /** Takes the start of a sentence that did not reach its end. */
  broken(text: string, problem: string): void;
  discard(reason: string): void;
  interrupt(): void;
}

/**
 * Finds sentences among other bytes. It does not go by lines, as binary messages, tag blocks and loggers' time stamps
 * stand directly before a `$`, and some senders leave the line ending out.
 */
export class SentenceFramer implements Decoder {
  /** The unfinished sentence or, outside one, the start of the line. */
  private readonly held = Buffer.alloc(LONGEST_SENTENCE);
  private length = 0;
  private inSentence = false;
  private star = 0;
  /** What this line has shown itself to be. */
  private line: 'text' | 'comment' | 'binary' | 'used' = 'text';
  /** Binary data holds line endings by chance, so what follows one may be more of it. */
  private afterBinary = false;
  private stray = 0;
  private foundAny = false;

  constructor(private readonly reader: SentenceReader) {}

  push(bytes: Buffer): void {
    for (const byte of bytes) {
      if (byte === CR || byte === LF) this.endLine();
      else if (this.line !== 'comment' || (byte < 0x20 && byte !== TAB)) this.take(byte);
    }
  }

  interrupt(): void {
    this.abandon('was cut off');
    this.length = 0;
    this.line = 'text';
    this.reader.interrupt();
  }

  align(): void {
    this.interrupt();
  }

  end(): void {
    this.endLine();
    if (!this.foundAny && this.stray > 0) this.reportStray();
  }

  private take(byte: number): void {
    if (++this.stray >= MOST_STRAY) this.reportStray();
    if (byte === DOLLAR || (byte === BANG && !this.inSentence)) {
      this.abandon('was cut off');
      [this.inSentence, this.length, this.star] = [true, 0, 0];
    } else if (byte > 0x7e || (byte < 0x20 && byte !== TAB)) {
      this.abandon('has noise in it');
      this.line = 'binary';
      return;
    } else if (byte === HASH && this.length === 0 && this.line === 'text' && !this.afterBinary) {
      this.line = 'comment';
      this.stray--;
      return;
    }
    if (this.length === LONGEST_SENTENCE) return this.abandon(`is longer than ${LONGEST_SENTENCE} characters`);
    if (byte === STAR && this.star === 0) this.star = this.length;
    this.held[this.length++] = byte;
    if (this.inSentence && this.star > 0 && this.length === this.star + 3) this.finish();
  }

  private endLine(): void {
    if (this.inSentence) this.finish();
    if (this.line === 'text' && this.length === 0) return;
    const text = this.line === 'text' && !this.afterBinary ? this.text().trim() : '';
    if (text !== '') {
      this.reader.discard(`not an NMEA sentence: ${excerpt(text)}`);
      this.stray = 0;
    }
    this.afterBinary = this.line === 'binary' || (this.line === 'text' && this.afterBinary);
    this.length = 0;
    this.line = 'text';
  }

  private finish(): void {
    const text = this.leave();
    if (text === undefined) return;
    [this.stray, this.foundAny] = [0, true];
    if (this.star === 0) return this.reader.sentence(text, false);
    let sum = 0;
    for (let at = 1; at < this.star; at++) sum ^= this.held[at];
    // Some firmware drops a checksum's leading zero.
    const given = text.slice(this.star + 1);
    if (/^[\da-f]+$/i.test(given) && parseInt(given, 16) === sum) this.reader.sentence(text.slice(0, this.star), true);
    else this.reader.discard(`a sentence fails its checksum: ${excerpt(text)}`);
  }

  private abandon(problem: string): void {
    const text = this.inSentence ? this.leave() : undefined;
    if (text !== undefined) this.reader.broken(text, problem);
  }

  /** Gives the sentence, unless its `$` was only a byte of something else. */
  private leave(): string | undefined {
    const text = this.text();
    this.inSentence = false;
    if (!ADDRESS.test(text)) return undefined;
    this.line = 'used';
    return text;
  }

  private text(): string {
    return this.held.toString('latin1', 0, this.length);
  }

  private reportStray(): void {
    this.reader.discard(`no NMEA sentence in ${this.stray} bytes (is the baud rate right?)`);
    this.stray = 0;
  }
}
