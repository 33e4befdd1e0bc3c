import type { Scope } from '../loop/scope';
import type { Span } from './buffer';

/** The readings at positions from `first` to below `head`. Some may have been purged. */
export interface History {
  readonly first: number;
  readonly head: number;
  /** Changes when the times of stored readings do. */
  readonly revision: number;
  /** Some of the oldest readings from `position` up. Undefined if there are none, or the card cannot be read. */
  read(position: number): Span | undefined;
}

/** What is left of these positions, a block at a time, giving way to other work. */
export async function* spans(history: History, from: number, to: number, scope: Scope): AsyncGenerator<Span> {
  for (let position = from; position < to;) {
    const span = scope.closed ? undefined : history.read(position);
    if (!span) throw new Error('the buffer cannot be read just now');
    if (span.position >= to) return;
    const readings = span.readings.slice(0, to - span.position);
    position = span.position + readings.length;
    yield { position: span.position, readings };
    await scope.yield();
  }
}

/** That of the newest reading, or 0. */
export const lastId = (history: History): number => history.read(history.head - 1)?.readings.at(-1)?.id ?? 0;

/** The first position whose reading has a higher id. Unlike a position, an id means the same after a store is lost. */
export function positionAfter(history: History, id: number): number {
  let [low, high] = [history.first, history.head];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if ((history.read(middle)?.readings.at(0)?.id ?? Infinity) > id) high = middle;
    else low = middle + 1;
  }
  return low;
}
