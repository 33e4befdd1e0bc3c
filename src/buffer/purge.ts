import { readBlockHead } from './block';
import { costOf, Kind } from './record';
import type { Removal, Store } from './store';

/** Keeps one commit short. */
const MOST_BLOCKS = 256;

export interface PurgeRequest {
  /** Blocks from this position up are still being written. */
  readonly end: number;
  /** Readings below this position are history. */
  readonly delivered: number;
  /** Readings from this position up will not be sent if they go. */
  readonly unsentFrom: number;
  /** History that arrived before this running time goes. */
  readonly expiry: number;
  /** Bytes wanted from history. */
  readonly wanted: number;
  /** Bytes wanted even at the cost of undelivered readings. */
  readonly needed: number;
}

export interface Purge {
  readonly removals: Removal[];
  bytes: number;
  readings: number;
  unsent: number;
  /** The position after the last reading that goes. */
  end: number;
  /** It stopped only to keep the commit short. */
  unfinished: boolean;
}

/** Chooses the oldest blocks to remove. It changes nothing. */
export function planPurge(store: Store, request: PurgeRequest, mostBlocks = MOST_BLOCKS): Purge {
  const purge: Purge = { removals: [], bytes: 0, readings: 0, unsent: 0, end: 0, unfinished: false };
  for (let position = store.next(Kind.Block); position !== undefined && position < request.end;) {
    const following = store.next(Kind.Block, position + 1);
    const record = store.get(Kind.Block, position);
    // A block that fails its checksum is taken to reach the next one. It is left for the repair unless room is short.
    const { count, arrivedAt } = record
      ? readBlockHead(record)
      : { count: Math.min(following ?? Infinity, request.end) - position, arrivedAt: Infinity };
    const end = position + count;
    const spare = end <= request.delivered && (arrivedAt < request.expiry || purge.bytes < request.wanted);
    if (!spare && purge.bytes >= request.needed) break;
    purge.unfinished = purge.removals.length === mostBlocks;
    if (purge.unfinished) break;
    purge.removals.push({ kind: Kind.Block, number: position });
    purge.bytes += costOf(record?.length ?? 0);
    purge.readings += count;
    purge.unsent += Math.max(0, end - Math.max(position, request.unsentFrom));
    purge.end = end;
    position = following;
  }
  return purge;
}
