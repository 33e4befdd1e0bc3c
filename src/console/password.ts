import { join } from 'node:path';
import type { Access } from '../gateway/access';
import { HASH } from '../net/password';
import { makeFolder, replaceFile } from '../os/files';
import { readSystemFile } from '../os/kernel';

const FILE = 'console-password';

/** The configuration's comes first, so that whoever can edit the card can replace one that is forgotten. */
export function knownPassword({ console, dataDir }: Access): string | undefined {
  return console.password ?? HASH.exec(readSystemFile(join(dataDir, FILE)) ?? '')?.[0];
}

export function savePassword(dataDir: string, hash: string): void {
  makeFolder(dataDir);
  replaceFile(join(dataDir, FILE), `${hash}\n`);
}
