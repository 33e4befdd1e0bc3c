import type { Options, Values } from '../config/option';
import type { Plugin } from '../config/plugins';
import type { Layout } from '../reading/layout';
import type { Value } from '../reading/value';

/** Where a decoder puts what it finds. */
export interface Sink {
  /** `timestamp` is the device's own, if it gave one. */
  reading(layout: Layout, values: readonly Value[], timestamp?: number): void;
  discard(reason: string): void;
}

/** Turns a stream of bytes into readings, with the same result however the bytes are split. It does no I/O. */
export interface Decoder {
  push(bytes: Buffer): void;
  /** The stream broke off, and the next byte may come from the middle of a frame. */
  interrupt(): void;
  /** The next byte is known to begin a frame. */
  align(): void;
  /** The input is complete. */
  end(): void;
  /** Takes a message that is whole in itself, where that is not the same as `push` and `end`. */
  message?(bytes: Buffer): void;
}

export interface Format<O extends Options = Options> extends Plugin<O> {
  /** Its input is no text, so a capture is never taken for UTF-16. */
  readonly raw?: boolean;
  /** The decoder starts aligned. */
  create(options: Values<O>, sink: Sink): Decoder;
}

export function defineFormat<O extends Options>(format: Format<O>): Format<O> {
  return format;
}
