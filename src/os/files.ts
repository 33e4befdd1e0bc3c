import {
  closeSync,
  existsSync,
  fchmodSync,
  fchownSync,
  fsyncSync,
  lchownSync,
  linkSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
  statfsSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { getSystemErrorName } from 'node:util';
import { errorCode, libc } from './libc';

const flock = libc<[number, number]>('int flock(int fd, int operation)');
const fallocate = libc<[number, number, number]>('int posix_fallocate64(int fd, int64_t offset, int64_t length)');
const LOCK_EX_NB = 2 | 4;

/** Takes a lock that lasts until the descriptor closes, however the process ends. False if another has it. */
export function tryLock(fd: number): boolean {
  try {
    flock(fd, LOCK_EX_NB);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EAGAIN') return false;
    throw error;
  }
}

/** Gives a file real blocks for the range, so that writing there cannot run out of space. */
export function allocate(fd: number, offset: number, length: number): void {
  const errno = fallocate(fd, offset, length);
  if (errno === 0) return;
  const code = getSystemErrorName(-errno);
  throw Object.assign(new Error(`cannot grow a file: ${code}`), { code });
}

/** Makes a file's content, or the names in a folder, survive a power cut. */
export function syncPath(path: string): void {
  const fd = openSync(path, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** The names in a folder, or none if it is not there. */
export const namesIn = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);

export function freeSpace(path: string): number {
  const { bavail, bsize } = statfsSync(path);
  return bavail * bsize;
}

/** Makes a folder and its parents, for good. Node's own recursive mkdir reports a read-only card as ENOENT. */
export function makeFolder(path: string): void {
  if (existsSync(path)) return;
  makeFolder(dirname(path));
  mkdirSync(path, 0o750);
  handOver(path, (uid, gid) => lchownSync(path, uid, gid));
  syncPath(dirname(path));
}

/** What is made through sudo must still be the gateway's user's, so it gets the owner of the folder that it is in. */
function handOver(path: string, change: (uid: number, gid: number) => void): void {
  const { uid, gid } = statSync(dirname(path));
  if (process.getuid?.() === 0 && uid !== 0) change(uid, gid);
}

/** Writes a file for its owner alone, or with the owner and mode of `like`. A power cut leaves the old or the new. */
export function replaceFile(path: string, content: string | Buffer, like?: Stats): void {
  const draft = `${path}.new`;
  try {
    writeDraft(draft, content, like);
    renameSync(draft, path);
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
  syncPath(dirname(path));
}

/** Likewise, but a file that is there stays, also one that another process is making. */
export function createFile(path: string, content: string | Buffer): void {
  const draft = `${path}.${process.pid}`;
  writeDraft(draft, content);
  try {
    linkSync(draft, path);
  } catch (error) {
    // FAT has no links.
    if (errorCode(error) !== 'EEXIST') renameSync(draft, path);
  }
  rmSync(draft, { force: true });
  syncPath(dirname(path));
}

function writeDraft(draft: string, content: string | Buffer, like?: Stats): void {
  rmSync(draft, { force: true });
  const fd = openSync(draft, 'wx', 0o600);
  try {
    if (like) {
      fchownSync(fd, like.uid, like.gid);
      fchmodSync(fd, like.mode);
    } else handOver(draft, (uid, gid) => fchownSync(fd, uid, gid));
    writeFileSync(fd, content);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}
