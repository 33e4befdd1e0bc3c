import { inflateRawSync } from 'node:zlib';
import { deflate } from './block';
import type { SavedCursor } from './cursors';
import type { JournalState } from './journal';
import type { Stretch } from './stamps';

/** Raised whenever an older gateway could misread what a newer one stores. The format record holds it as text. */
export const FORMAT = 1;

/** A store that must be left as it is. */
export class StoreRefused extends Error {}

export function refuseIfNewer(formatRecord: Buffer, file: string): void {
  const format = Number(formatRecord.toString());
  if (format <= FORMAT) return;
  throw new StoreRefused(
    `${file} has format ${format}, and this Tidegate reads up to ${FORMAT}. Upgrade Tidegate, or use another dataDir`,
  );
}

/** How much the buffer holds and has let go. A position is a reading's place in the store, counting from 0. */
export interface Totals {
  /** No reading below this position is held. */
  first: number;
  stored: number;
  purged: number;
  purgedUnsent: number;
}

/** Everything but the readings. Each commit writes it, so it always agrees with them. */
export interface State extends Totals {
  generation: number;
  /** The position after the last reading. */
  head: number;
  nextId: number;
  /** Milliseconds that the gateway has run with this store. */
  runningTime: number;
  cursors: SavedCursor[];
  stretches: Stretch[];
  journals: Partial<Record<number, JournalState>>;
  notes: [name: string, value: unknown][];
}

export function freshState(): State {
  return {
    generation: 0,
    first: 0,
    stored: 0,
    purged: 0,
    purgedUnsent: 0,
    head: 0,
    nextId: 0,
    runningTime: 0,
    cursors: [],
    stretches: [],
    journals: {},
    notes: [],
  };
}

export const packJson = (value: unknown): Buffer => deflate(Buffer.from(JSON.stringify(value)));

export const unpackJson = <T>(record: Buffer): T => JSON.parse(inflateRawSync(record).toString()) as T;
