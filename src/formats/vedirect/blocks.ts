import { Layout } from '../../reading/layout';
import type { Decoder, Sink } from '../format';
import { excerpt } from '../lines';
import { isKnown, valueOf } from './labels';

/** The protocol's 22 fields, with labels of 9 bytes and values of 33, take half of this. */
const LONGEST_BLOCK = 2048;

const [TAB, LF, COLON] = Buffer.from('\t\n:');
const LAST_LABEL = '\r\nChecksum\t';
const HISTORY_OPENER = 'H1';
const FIELD = /^([!-~]+)\t([ -~\xa0-\xff]*)$/;

const sumOf = (text: string): number => Buffer.from(text, 'latin1').reduce((sum, byte) => sum + byte, 0);
const isHexDigit = (byte: number): boolean => /[\da-f]/i.test(String.fromCharCode(byte));
const shown = (text: string): string => excerpt(text.trim().replace(/\s+/g, ' '));
const labelOf = (line: string): string => line.split('\t', 1)[0];

/** Undefined unless every line is a field with a label of its own. */
function fieldsOf(lines: readonly string[]): Map<string, string> | undefined {
  const fields = new Map<string, string>();
  for (const line of lines) {
    const match = FIELD.exec(line);
    if (!match || fields.has(match[1])) return undefined;
    fields.set(match[1], match[2].trim());
  }
  return fields;
}

/**
 * Each field is CR LF, a label, a tab and a value. The last has the label Checksum and one byte, of any value, that
 * brings the block's sum to zero. Nothing marks a block's start, so it is looked for backwards from there.
 */
export class BlockDecoder implements Decoder {
  /** What has come since the last checksum, less the HEX frames. */
  private readonly held = Buffer.alloc(2 * LONGEST_BLOCK);
  private length = 0;
  private checksumIsNext = false;
  /** The first byte held is the first that was sent. */
  private aligned = true;
  /** The label that this device's block of present values begins with. On a BMV-600 it is V. */
  private opener = 'PID';

  constructor(private readonly sink: Sink) {}

  push(bytes: Buffer): void {
    for (const byte of bytes) {
      if (this.checksumIsNext) this.finish(byte);
      else if (byte !== LF || !this.dropHexFrame()) this.hold(byte);
    }
  }

  interrupt(): void {
    const text = this.take().trim();
    if (text !== '') this.sink.discard(`a block was cut off: ${shown(text)}`);
  }

  align(): void {
    this.interrupt();
    this.aligned = true;
  }

  end(): void {
    this.align();
  }

  private hold(byte: number): void {
    if (this.length === this.held.length) {
      this.sink.discard(`no VE.Direct block in ${LONGEST_BLOCK} bytes (is the baud rate 19200?)`);
      this.held.copyWithin(0, LONGEST_BLOCK);
      this.length = LONGEST_BLOCK;
      this.aligned = false;
    }
    this.held[this.length++] = byte;
    this.checksumIsNext =
      byte === TAB && this.held.toString('latin1', this.length - LAST_LABEL.length, this.length) === LAST_LABEL;
  }

  /** A HEX frame is a colon, digits and LF. It may stand in the middle of a field, and is no part of the sum. */
  private dropHexFrame(): boolean {
    let at = this.length - 1;
    while (at > 0 && isHexDigit(this.held[at])) at--;
    if (this.held[at] !== COLON) return false;
    this.length = at;
    return true;
  }

  private finish(checksum: number): void {
    const { aligned } = this;
    const text = this.take().slice(0, -LAST_LABEL.length).replace(/^\n/, '');
    const lines = text.split('\r\n');
    const first = lines.findIndex((line, index) => index > 0 && line !== '');
    // Each start that is tried gives damage a chance in 256 of passing, so only likely ones are.
    const mayStart = (index: number): boolean =>
      index === first ||
      [this.opener, HISTORY_OPENER].includes(labelOf(lines[index])) ||
      (index === 0 && aligned && isKnown(labelOf(lines[0])));
    let sum = sumOf(LAST_LABEL) + checksum + sumOf(`\r\n${text}`);
    let problem = 'fails its checksum';
    for (const [index, line] of lines.entries()) {
      if (sum % 256 === 0 && mayStart(index)) {
        const fields = fieldsOf(lines.slice(index));
        if (fields) return this.accept(fields, lines.slice(0, index).join(' ').trim());
        problem = 'has noise in it';
      }
      sum -= sumOf(`\r\n${line}`);
    }
    this.sink.discard(`a block ${problem}: ${shown(text)}`);
  }

  private accept(fields: Map<string, string>, skipped: string): void {
    if (skipped !== '') this.sink.discard(`noise, or part of a block: ${shown(skipped)}`);
    const labels = [...fields.keys()];
    if (labels[0] !== HISTORY_OPENER) this.opener = labels[0];
    this.sink.reading(
      Layout.of(labels),
      Array.from(fields, ([label, text]) => valueOf(label, text)),
    );
  }

  private take(): string {
    const text = this.held.toString('latin1', 0, this.length);
    this.length = 0;
    this.checksumIsNext = this.aligned = false;
    return text;
  }
}
