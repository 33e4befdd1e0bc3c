import { closeSync, existsSync, fstatSync, mkdtempSync, openSync, rmSync, symlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { allocate, freeSpace } from '../os/files';
import { errorCode } from '../os/libc';
import { decodePart, encodeParts, keyOf, type Kind, numberOfKey, PAGE, type Part } from './record';

export interface Put {
  readonly kind: Kind;
  readonly number: number;
  readonly record: Buffer;
}

export interface Removal {
  readonly kind: Kind;
  readonly number: number;
}

interface TreeStats {
  readonly treeBranchPageCount: number;
  readonly treeLeafPageCount: number;
  readonly overflowPages: number;
}

/** The file stops growing when the card has only this much left for everyone else. */
const LEFT_FOR_OTHERS = 256 * 1024;
const LAST_NUMBER = 2 ** 48 - 1;

const pagesOf = (tree: TreeStats): number => tree.treeBranchPageCount + tree.treeLeafPageCount + tree.overflowPages;

/** Numbered records in one LMDB file. The caller must hold the data folder's lock, and have inspected the file. */
export class Store {
  private readonly db: RootDatabase<Buffer, Buffer>;

  constructor(
    private readonly file: string,
    readonly writable: boolean,
  ) {
    // Even reading writes to LMDB's memory-mapped lock file, which on a full or failed card is a SIGBUS.
    // So the lock file goes in memory, beside a link to the data.
    const folder = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'tidegate-'));
    try {
      symlinkSync(file, join(folder, 'data.mdb'));
      this.db = open({
        path: folder,
        noSubdir: false,
        readOnly: !writable,
        // Otherwise a commit resolves before it is synced.
        overlappingSync: false,
        eventTurnBatching: false,
        // Each growth of the map leaves the old one in place. Address space costs nothing.
        mapSize: process.arch === 'arm' ? undefined : 2 ** 36,
        pageSize: PAGE,
        keyEncoding: 'binary',
        encoding: 'binary',
      });
    } finally {
      rmSync(folder, { recursive: true });
    }
  }

  /** Bytes of the file that hold something. */
  get used(): number {
    const stats = this.db.getStats() as TreeStats & { free: TreeStats };
    return (2 + pagesOf(stats) + pagesOf(stats.free)) * PAGE;
  }

  /**
   * Grows the file towards `size` and gives the size reached. Throws if the card takes no writes.
   * With its blocks claimed beforehand, a commit cannot run out of space halfway.
   */
  reserve(size: number): number {
    const fd = openSync(this.file, 'r+');
    try {
      writeSync(fd, '');
      const length = fstatSync(fd).size;
      if (size <= length) return length;
      const growth = Math.floor(Math.min(size - length, freeSpace(dirname(this.file)) - LEFT_FOR_OTHERS) / PAGE) * PAGE;
      try {
        if (growth > 0) allocate(fd, length, growth);
      } catch (error) {
        if (!['ENOSPC', 'EDQUOT', 'EFBIG'].includes(errorCode(error) ?? '')) throw error;
      }
      return fstatSync(fd).size;
    } finally {
      closeSync(fd);
    }
  }

  /** The lowest record number from `from` up. */
  next(kind: Kind, from = 0): number | undefined {
    const [key] = this.db.getKeys({ start: keyOf(kind, from), end: keyOf(kind, LAST_NUMBER), limit: 1 });
    return key ? numberOfKey(key) : undefined;
  }

  /** The highest record number from `from` down. */
  previous(kind: Kind, from = LAST_NUMBER): number | undefined {
    if (from < 0) return undefined;
    const [key] = this.db.getKeys({ start: keyOf(kind, from, 0xffff), reverse: true, limit: 1 });
    return key?.[0] === Number(kind) ? numberOfKey(key) : undefined;
  }

  /** Undefined if the record is absent, or any part of it fails its checksum. */
  get(kind: Kind, number: number): Buffer | undefined {
    const payloads: Buffer[] = [];
    for (let index = 0, first: Part | undefined; index < (first?.of ?? 1); index++) {
      const key = keyOf(kind, number, index);
      const value = this.db.getBinary(key);
      const part = value && decodePart(value, key);
      first ??= part;
      if (!part || part.generation !== first?.generation) return undefined;
      payloads.push(part.payload);
    }
    return payloads.length === 1 ? payloads[0] : Buffer.concat(payloads);
  }

  /** One transaction, written and synced on lmdb's own thread. */
  async commit(generation: number, puts: readonly Put[], removals: readonly Removal[]): Promise<void> {
    const values = puts.map(({ kind, number, record }) => encodeParts(kind, number, generation, record));
    const stale = [
      ...removals.flatMap(({ kind, number }) => this.keysFrom(kind, number, 0)),
      ...puts.flatMap(({ kind, number }, at) => this.keysFrom(kind, number, values[at].length)),
    ];
    try {
      await this.db.batch(() => {
        for (const key of stale) void this.db.remove(key);
        for (const [at, { kind, number }] of puts.entries()) {
          for (const [index, value] of values[at].entries()) void this.db.put(keyOf(kind, number, index), value);
        }
      });
    } catch (error) {
      // The cause comes as a second rejected promise, which must not go unhandled.
      await (error as { commitError?: Promise<never> }).commitError;
      throw error;
    }
  }

  close(): Promise<void> {
    return this.db.close();
  }

  private keysFrom(kind: Kind, number: number, index: number): Buffer[] {
    const keys = this.db.getKeys({ start: keyOf(kind, number, index), end: keyOf(kind, number + 1) });
    return Array.from(keys, (key) => Buffer.from(key));
  }
}
