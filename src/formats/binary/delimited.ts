import type { Decoder, Sink } from '../format';
import { type FrameShape, hexExcerpt } from './shape';
import type { Stuffing } from './stuffing';

/** Finds frames that end in a delimiter. Noise costs the frame that it touches, and no other. */
export class DelimitedDecoder implements Decoder {
  /** The unfinished frame. `length` goes on counting once it is full. */
  private readonly held: Buffer;
  private length = 0;
  private aligned = true;

  constructor(
    private readonly stuffing: Stuffing,
    private readonly shape: FrameShape,
    private readonly sink: Sink,
  ) {
    // Stuffing at most doubles a frame.
    this.held = Buffer.alloc(2 * shape.longest);
  }

  push(bytes: Buffer): void {
    for (const byte of bytes) {
      if (byte === this.stuffing.delimiter) this.finish();
      else if (this.length < this.held.length) this.held[this.length++] = byte;
      // Said now, since the delimiter may never come.
      else if (this.length++ === this.held.length)
        this.sink.discard(`a frame is longer than ${this.shape.longest} bytes`);
    }
  }

  interrupt(): void {
    if (this.length > 0 && this.length <= this.held.length) this.sink.discard('a frame was cut off');
    this.length = 0;
    this.aligned = false;
  }

  align(): void {
    this.interrupt();
    this.aligned = true;
  }

  end(): void {
    // With no delimiter, only the frame itself can show that it is whole.
    if (this.shape.recognisable || this.shape.size !== undefined) this.finish();
    this.align();
  }

  private finish(): void {
    const stuffed = this.held.subarray(0, this.length);
    const problem = this.length > 0 && this.length <= this.held.length ? this.read(stuffed) : undefined;
    if (problem !== undefined) this.sink.discard(`a frame ${problem}: ${hexExcerpt(stuffed)}`);
    this.length = 0;
    this.aligned = true;
  }

  /** Gives what is wrong with the frame, if anything. */
  private read(stuffed: Buffer): string | undefined {
    const { shape } = this;
    if (!this.aligned && !shape.recognisable && shape.size === undefined) return 'may have lost its start';
    const frame = this.stuffing.undo(stuffed);
    if (!frame) return 'is not stuffed as "stuffing" says';
    if (frame.length < shape.header || shape.sizeOf(frame, frame.length) !== frame.length)
      return `has the wrong "sync" or size, at ${frame.length} bytes`;
    const flaw = shape.flawOf(frame);
    if (flaw === undefined) shape.read(frame, this.sink);
    return flaw;
  }
}
