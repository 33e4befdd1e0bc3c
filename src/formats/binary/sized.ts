import type { Decoder, Sink } from '../format';
import { type FrameShape, hexExcerpt } from './shape';

/** A run of bytes in which no frame begins is reported once for each this many. */
const NOISE_PER_REPORT = 4096;

/** Finds frames of a fixed size, or that give their own. Where none fits, it moves on by one byte and tries again. */
export class SizedDecoder implements Decoder {
  /** Less than one frame. */
  private pending: Buffer = Buffer.alloc(0);
  private aligned = true;
  /** Bytes to skip before noise, and before a bad frame, is reported again. */
  private quiet = { noise: 0, frame: 0 };

  constructor(
    private readonly shape: FrameShape,
    private readonly sink: Sink,
  ) {}

  push(bytes: Buffer): void {
    const all = this.pending.length > 0 ? Buffer.concat([this.pending, bytes]) : bytes;
    this.pending = Buffer.from(this.scan(all, false));
  }

  interrupt(): void {
    if (this.pending.length > 0) this.sink.discard('a frame was cut off');
    this.restart(false);
  }

  align(): void {
    this.interrupt();
    this.aligned = true;
  }

  end(): void {
    // Whole frames may be waiting behind noise that looked like the start of a long one.
    this.scan(this.pending, true);
    this.restart(true);
  }

  private restart(aligned: boolean): void {
    [this.pending, this.aligned, this.quiet] = [Buffer.alloc(0), aligned, { noise: 0, frame: 0 }];
  }

  /** Gives the bytes that cannot be judged until more have come. */
  private scan(bytes: Buffer, last: boolean): Buffer {
    const { shape } = this;
    let rest = bytes;
    while (rest.length > 0) {
      const size = rest.length < shape.header ? shape.header : shape.sizeOf(rest);
      let used = 1;
      if (!this.aligned && !shape.recognisable)
        this.skipNoise('nothing shows where a frame begins; set "sync" or "checksum"');
      else if (size === undefined) this.skipNoise('noise, or the wrong "sync" or "length"');
      else if (size > rest.length && !last) break;
      else {
        const frame = rest.subarray(0, size);
        const flaw = size > rest.length ? 'was cut off' : shape.flawOf(frame);
        if (flaw === undefined) {
          shape.read(frame, this.sink);
          this.quiet.noise = this.quiet.frame = 0;
          used = size;
        } else this.skipFrame(frame, flaw);
      }
      rest = rest.subarray(used);
    }
    return rest;
  }

  private skipNoise(reason: string): void {
    if (this.quiet.noise <= 0) {
      this.sink.discard(reason);
      this.quiet.noise = NOISE_PER_REPORT;
    }
    this.skip();
  }

  private skipFrame(frame: Buffer, flaw: string): void {
    if (this.quiet.frame <= 0) {
      this.sink.discard(`a frame ${flaw}: ${hexExcerpt(frame)}`);
      this.quiet = { noise: NOISE_PER_REPORT, frame: frame.length };
    }
    this.skip();
  }

  private skip(): void {
    this.aligned = false;
    this.quiet.noise--;
    this.quiet.frame--;
  }
}
