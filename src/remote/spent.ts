const COLLECT_EVERY = 1024 * 1024;
let uncollected = 0;

/**
 * Counts bytes that have crossed a link. Each leaves several copies outside the heap, where V8 lets some 30 MB gather
 * before it looks. A minor collection frees them in half a millisecond. Only the `tidegate` command exposes `gc`, so
 * a program that uses the library is left alone.
 */
export function spent(bytes: number): void {
  if ((uncollected += bytes) < COLLECT_EVERY) return;
  uncollected = 0;
  globalThis.gc?.({ type: 'minor' });
}
