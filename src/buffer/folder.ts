import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  linkSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../log/printable';
import type { Logger } from '../log/logger';
import { freeSpace, makeFolder, syncPath, tryLock } from '../os/files';
import { bootId, readSystemFile } from '../os/kernel';
import { errorCode } from '../os/libc';
import { inspect } from './inspect';
import { costOf, Kind, PAGE } from './record';
import { Space } from './space';
import { FORMAT, freshState, packJson, refuseIfNewer, type State, StoreRefused, unpackJson } from './state';
import { type Put, Store } from './store';

/** What a card that is full, read-only or failing answers. Anything else is a mistake in setting the gateway up. */
const CARD_TROUBLE = ['ENOSPC', 'EDQUOT', 'EFBIG', 'EROFS', 'EIO', 'EPERM'];
const COPY_BYTES = 1024 * 1024;
const COPY_SLACK = 24 * PAGE;
const LEAST_FREE = 512 * 1024;

export function explainCardError(error: unknown): string {
  const code = errorCode(error);
  if (code === 'EROFS' || code === 'EPERM') return 'the card is read-only';
  return code === 'ENOSPC' || code === 'EDQUOT' || code === 'EFBIG' ? 'the card is full' : messageOf(error);
}

export const cardIsFull = (): Error => Object.assign(new Error('the card is full'), { code: 'ENOSPC' });

/** The data folder: its lock, and a store that has been made, inspected or rebuilt so that LMDB is safe to open it. */
export class DataFolder {
  /** Absent while there is no usable file and the card will not take a new one. */
  store: Store | undefined;
  private readonly file: string;
  /** Holds the boot's id while a gateway runs. Found in the same boot, it tells of a crash and not of a power cut. */
  private readonly marker: string;
  private lock: number | undefined;
  private state: State | undefined;
  private suspect = false;
  private awaitingRepair = false;

  constructor(
    readonly path: string,
    private readonly log: Logger,
  ) {
    this.file = join(path, 'data.mdb');
    this.marker = join(path, 'running');
  }

  /** Gives the saved state, and what keeps the store from being written, if anything does. */
  async open(maxSize: number): Promise<{ state: State; trouble?: unknown }> {
    try {
      await this.openForWriting(maxSize);
      return { state: this.state as State };
    } catch (trouble) {
      if (CARD_TROUBLE.includes(errorCode(trouble) ?? '')) return { state: this.state ?? freshState(), trouble };
      await this.close(false);
      if (trouble instanceof StoreRefused) throw trouble;
      throw new Error(
        `cannot use ${this.path} (${messageOf(trouble)}). Set dataDir to a folder that this user may write`,
        {
          cause: trouble,
        },
      );
    }
  }

  /** If it throws, `store` may still be there to read from. */
  async openForWriting(maxSize: number): Promise<Store> {
    if (this.store?.writable) return this.store;
    this.takeLock();
    if (!this.store) {
      // Searching the file takes long, and is no use until the card will take the copy.
      if (this.awaitingRepair) this.demandRoom();
      const thorough = this.suspect || readSystemFile(this.marker) === bootId();
      const exists = existsSync(this.file);
      // The inspection knows only the 64-bit layout.
      const damage = exists && process.arch !== 'arm' ? inspect(this.file, thorough) : undefined;
      if (!exists) await this.replace(freshState(), []);
      else if (damage !== undefined) await this.rebuild(maxSize, damage);
      else if (statSync(this.file).size > 1.1 * maxSize) {
        await this.rebuild(maxSize).catch((error) =>
          this.log.warn(`cannot shrink the store: ${explainCardError(error)}`),
        );
      }
    }
    let refusal: Error | undefined;
    try {
      closeSync(openSync(this.file, 'r+'));
    } catch (error) {
      refusal = error as Error;
    }
    if (!refusal) await this.closeStore();
    this.store ??= new Store(this.file, !refusal);
    refuseIfNewer(this.store.get(Kind.Format, 0) ?? Buffer.from('0'), this.file);
    this.state ??= unpackJson<State>(this.store.get(Kind.State, 0) as Buffer);
    if (refusal) throw refusal;
    try {
      writeFileSync(this.marker, bootId());
    } catch {
      // A full card must not keep the store from being used, and the marker only asks for a closer look.
    }
    return this.store;
  }

  /** LMDB may be left unusable by a failed commit, so it is opened afresh. */
  async closeStore(): Promise<void> {
    const { store } = this;
    this.store = undefined;
    await store?.close();
  }

  /** Has the next opening look at every page. */
  suspectDamage(): void {
    this.suspect = true;
  }

  async close(clean: boolean): Promise<void> {
    const writable = this.store?.writable;
    await this.closeStore();
    try {
      if (clean && writable && !this.suspect) rmSync(this.marker, { force: true });
    } finally {
      if (this.lock !== undefined) closeSync(this.lock);
      this.lock = undefined;
    }
  }

  private demandRoom(): void {
    accessSync(this.path, constants.W_OK);
    if (freeSpace(this.path) < LEAST_FREE) throw cardIsFull();
  }

  private takeLock(): void {
    if (this.lock !== undefined) return;
    makeFolder(this.path);
    const fd = openSync(this.path, 'r');
    if (!tryLock(fd)) {
      closeSync(fd);
      throw new StoreRefused(`another gateway is using ${this.path}. Stop it, or use another dataDir`);
    }
    this.lock = fd;
  }

  /** Copies what is readable into a new file. An LMDB file never shrinks, so a lowered `maxSize` comes this way too. */
  private async rebuild(maxSize: number, damage?: string): Promise<void> {
    const { Salvage } = await import('./salvage');
    const aside = join(this.path, 'data.damaged');
    const free = freeSpace(this.path) - LEAST_FREE;
    const room = damage === undefined ? new Space().limit(maxSize) : free;
    if (damage === undefined && (free < maxSize || this.state)) return;
    const salvage = new Salvage(this.file, room);
    try {
      const { state, lost } = salvage;
      // Shrinking is no reason to drop a reading that is still to be sent. It can wait for a later start.
      if (damage === undefined && lost.unsent > 0) return;
      // If the card will not take the copy now, the state is still the one to go on from.
      if (damage !== undefined) this.state ??= state;
      this.awaitingRepair = damage !== undefined;
      await this.replace(state, salvage.puts(), damage === undefined ? undefined : aside);
      this.awaitingRepair = false;
      if (damage === undefined) return this.log.info(`shrank ${this.file} to fit maxSize`);
      this.log.error(
        `${this.file} was damaged: ${damage}. Saved ${state.stored} readings into a new store; ${lost.all} are known ` +
          `to be lost, ${lost.unsent} of them unsent. The damaged file was set aside as ${aside}`,
      );
    } finally {
      salvage.close();
    }
  }

  /** Builds a store under another name and then swaps it in, so a power cut leaves the old one or the new one. */
  private async replace(state: State, records: Iterable<Put>, keepOldAs?: string): Promise<void> {
    const draft = join(this.path, 'data.new');
    rmSync(draft, { force: true });
    this.demandRoom();
    writeFileSync(draft, '', { mode: 0o640 });
    const store = new Store(draft, true);
    try {
      let puts: Put[] = [{ kind: Kind.Format, number: 0, record: Buffer.from(String(FORMAT)) }];
      let cost = 0;
      const write = async (): Promise<void> => {
        const size = store.used + cost + COPY_SLACK;
        if (store.reserve(size + PAGE) < size) throw cardIsFull();
        await store.commit(state.generation, puts, []);
        [puts, cost] = [[], 0];
      };
      for (const put of records) {
        puts.push(put);
        if ((cost += costOf(put.record.length)) > COPY_BYTES) await write();
      }
      puts.push({ kind: Kind.State, number: 0, record: packJson(state) });
      await write();
    } finally {
      await store.close();
    }
    if (keepOldAs !== undefined) {
      rmSync(keepOldAs, { force: true });
      linkSync(this.file, keepOldAs);
    }
    renameSync(draft, this.file);
    syncPath(this.path);
  }
}
