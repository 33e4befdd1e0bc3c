import { existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { decodeBlock, encodeBlock } from '../buffer/block';
import { makeFolder, replaceFile } from '../os/files';
import type { Reading } from '../reading/reading';

// A file of a CRC-32 of the rest (4 bytes), a reading's id (a double), and a block as in the buffer.

/** The last value of each variable, as of the reading with this id. The buffer has what came later, and may have purged these. */
interface LastValues {
  readonly id: number;
  readonly readings: readonly Reading[];
}

const HEAD = 12;

/** Undefined if there is no file, or it is damaged. */
export function loadLastValues(file: string): LastValues | undefined {
  const bytes = existsSync(file) ? readFileSync(file) : undefined;
  if (!bytes || bytes.length <= HEAD || bytes.readUInt32LE(0) !== crc32(bytes.subarray(4))) return undefined;
  return { id: bytes.readDoubleLE(4), readings: decodeBlock(bytes.subarray(HEAD)) };
}

export function saveLastValues(file: string, { id, readings }: LastValues): void {
  if (readings.length === 0) return;
  const bytes = Buffer.concat([Buffer.alloc(HEAD), encodeBlock(readings, 0)]);
  bytes.writeDoubleLE(id, 4);
  bytes.writeUInt32LE(crc32(bytes.subarray(4)), 0);
  makeFolder(dirname(file));
  replaceFile(file, bytes);
}
