import type { Decoder } from '../formats/format';
import type { Scope } from '../loop/scope';

interface Feed {
  push(bytes: Buffer): void;
  /** Ends the wait early, unless bytes have come. */
  trustIfSilent(): void;
}

/**
 * Feeds a decoder, for as long as `scope` lasts, from a stream that may open in the middle of a line. The first line is
 * trusted only if it follows `settle` milliseconds of silence.
 */
export function settledFeed(decoder: Decoder, scope: Scope, settle: number): Feed {
  let silent = true;
  const trustIfSilent = (): void => {
    if (silent) decoder.align();
  };
  if (settle === 0) decoder.align();
  else {
    decoder.interrupt();
    scope.afterInput(settle, trustIfSilent);
  }
  scope.defer(() => decoder.interrupt());
  return {
    trustIfSilent,
    push(bytes) {
      silent = false;
      decoder.push(bytes);
    },
  };
}
