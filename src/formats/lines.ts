import { isUtf8 } from 'node:buffer';
import { choice } from '../config/types';
import type { Decoder, Sink } from './format';

const LONGEST_LINE = 64 * 1024;

export const encodingOption = choice('How bytes stand for characters', ['utf8', 'latin1']).default('utf8');

export interface LineReader {
  /** Takes a line that is not empty and holds no noise. */
  line(text: string): void;
  /** Takes a line whose start may have been missed. True if the format could tell that it is whole, and used it. */
  doubtful?(text: string): boolean;
  interrupt?(): void;
}

const [LF, CR] = [0x0a, 0x0d];
// Tab, and the STX and ETX in which scales and meters wrap a line, are the only controls that are not noise.
/* eslint-disable no-control-regex */
const NOISE = /[\x00\x01\x04-\x08\x0b\x0c\x0e-\x1f\x7f]/;
const UNUSUAL = /[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ufeff]/;
const WRAPPING = /[\x02\x03\ufeff]/g;
/* eslint-enable no-control-regex */

/** The start of a line, for an error message. */
export const excerpt = (line: string): string => `"${line.length > 60 ? `${line.slice(0, 60)}...` : line}"`;

/** Cuts a stream into lines that end in CR, LF or both. */
export class LineDecoder implements Decoder {
  /** The unfinished line. It stops growing once `length` passes the limit. */
  private partial = Buffer.alloc(0);
  private length = 0;
  private aligned = true;

  constructor(
    private readonly encoding: 'utf8' | 'latin1',
    private readonly sink: Sink,
    private readonly reader: LineReader,
  ) {}

  push(bytes: Buffer): void {
    let end = bytes.length;
    while (end > 0 && bytes[end - 1] !== LF && bytes[end - 1] !== CR) end--;
    let from = 0;
    if (end > 0 && (this.length > 0 || !this.aligned)) {
      while (bytes[from] !== LF && bytes[from] !== CR) from++;
      this.hold(bytes.subarray(0, from));
      this.end();
    }
    if (end > from) this.wholeLines(bytes.subarray(from, end));
    if (end < bytes.length) this.hold(bytes.subarray(end));
  }

  interrupt(): void {
    if (this.length > 0) this.sink.discard('a line was cut off');
    this.length = 0;
    this.aligned = false;
    this.reader.interrupt?.();
  }

  align(): void {
    this.interrupt();
    this.aligned = true;
  }

  end(): void {
    const { length, aligned } = this;
    this.length = 0;
    this.aligned = true;
    if (length > 0) this.oneLine(this.partial.subarray(0, length), length, aligned);
  }

  private hold(bytes: Buffer): void {
    const length = this.length + bytes.length;
    if (length <= LONGEST_LINE) {
      if (length > this.partial.length)
        this.partial = Buffer.concat([this.partial], Math.min(2 * length, LONGEST_LINE));
      bytes.copy(this.partial, this.length);
    }
    this.length = length;
  }

  /** Clean input, which is nearly all input, is checked and decoded in one piece. */
  private wholeLines(bytes: Buffer): void {
    const plain = bytes.length <= LONGEST_LINE && (this.encoding === 'latin1' || isUtf8(bytes));
    const text = plain ? bytes.toString(this.encoding) : '';
    if (plain && !UNUSUAL.test(text)) {
      for (const line of text.split(text.includes('\r') ? /[\r\n]+/ : '\n')) {
        if (line.trim() !== '') this.reader.line(line);
      }
      return;
    }
    for (let from = 0, at = 0; at < bytes.length; at++) {
      if (bytes[at] !== LF && bytes[at] !== CR) continue;
      if (at > from) this.oneLine(bytes.subarray(from, at), at - from, true);
      from = at + 1;
    }
  }

  private oneLine(bytes: Buffer, length: number, whole: boolean): void {
    if (length > LONGEST_LINE) return this.sink.discard('a line is longer than 64 KiB');
    const line = bytes.toString(this.encoding).replace(WRAPPING, '');
    if (NOISE.test(line)) return this.sink.discard(`noise (is the baud rate right?): ${excerpt(line)}`);
    if (this.encoding === 'utf8' && !isUtf8(bytes)) {
      return this.sink.discard(`noise, or text that needs "encoding: latin1": ${excerpt(line)}`);
    }
    if (line.trim() === '') return;
    if (whole) this.reader.line(line);
    // The port may open in the middle of a line: "3.5" could be the end of "23.5".
    else if (!this.reader.doubtful?.(line))
      this.sink.discard(`the start of this line may have been missed: ${excerpt(line)}`);
  }
}
