import type { Codec } from './codec';

/** A larger message is counted and not captured. */
const LARGEST_MESSAGE = 1024 * 1024;

/**
 * Cuts one direction of a connection into whole messages, and masks them. Bytes that are in no such message are never
 * handed on, only counted: they could be the rest of a password.
 */
export class Framer {
  private held: Buffer[] = [];
  private heldBytes = 0;
  private needed = 0;
  private skipping = 0;

  constructor(
    private readonly codec: Codec,
    /** Whether the next byte is known to start a message. */
    private aligned: boolean,
    private readonly sink: { message(bytes: Buffer): void; skipped(count: number): void },
  ) {}

  push(chunk: Buffer): void {
    const skipped = Math.min(this.skipping, chunk.length);
    this.skipping -= skipped;
    if (skipped === chunk.length) return;
    this.held.push(chunk.subarray(skipped));
    this.heldBytes += chunk.length - skipped;
    if (this.heldBytes < this.needed) return;
    let bytes = this.held.length === 1 ? this.held[0] : Buffer.concat(this.held);
    this.aligned ||= this.codec.recognises(bytes);
    this.needed = 0;
    while (bytes.length > 0) {
      const length = this.aligned ? this.codec.measure(bytes) : undefined;
      this.aligned = length !== undefined;
      if (length === undefined || length > LARGEST_MESSAGE) {
        const count = length ?? bytes.length;
        this.sink.skipped(count);
        this.skipping = Math.max(0, count - bytes.length);
        bytes = bytes.subarray(count);
        // The length may have been only a lower bound.
        this.aligned = false;
        if (bytes.length > 0) this.aligned = this.codec.recognises(bytes);
      } else if (length > bytes.length) {
        this.needed = length;
        break;
      } else {
        const message = Buffer.from(bytes.subarray(0, length));
        this.codec.mask(message);
        this.sink.message(message);
        bytes = bytes.subarray(length);
      }
    }
    [this.held, this.heldBytes] = [bytes.length > 0 ? [bytes] : [], bytes.length];
  }

  end(): void {
    if (this.heldBytes > 0) this.sink.skipped(this.heldBytes);
    [this.held, this.heldBytes] = [[], 0];
  }
}
