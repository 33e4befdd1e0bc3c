import { gzipSync } from 'node:zlib';
import { choice } from '../config/types';
import { JsonWriter } from '../reading/json-write';
import type { Reading } from '../reading/reading';

/** A batch stops growing here, whatever upstream would take. */
const LARGEST_BATCH_BYTES = 256 * 1024;
/** Higher levels take twice the time for a tenth less. */
const GZIP_LEVEL = 3;

export const compress = choice('Compresses each message', ['none', 'gzip']).default('none');

const json = new JsonWriter();

/** A JSON array of at most `most` readings, and how many it holds. The next call overwrites the bytes. */
export function packBatch(
  readings: readonly Reading[],
  from: number,
  most: number,
  compression: 'none' | 'gzip',
): [Buffer, number] {
  let count = 0;
  json.length = 0;
  json.character('[');
  for (; count < most && json.length < LARGEST_BATCH_BYTES; count++) {
    if (count > 0) json.character(',');
    json.reading(readings[from + count]);
  }
  json.character(']');
  return [compression === 'gzip' ? gzipSync(json.take(), { level: GZIP_LEVEL }) : json.take(), count];
}

/** The next call overwrites the bytes. */
export function packOne(reading: Reading): Buffer {
  json.length = 0;
  json.reading(reading);
  return json.take();
}
