import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { join } from 'node:path';
import type { Access } from '../gateway/access';
import { sameSecret } from '../net/secret';
import { makeFolder, replaceFile } from '../os/files';
import { readSystemFile } from '../os/kernel';

const FILE = 'console-password';
/** A salt and a key. The word stands for these costs, which take 16 MiB for a moment; other costs would need another. */
const HASH = /^scrypt:([\w-]{22}):([\w-]{43})$/;
const COSTS = { N: 2 ** 14, r: 8, p: 1 };

const derive = (password: string, salt: Buffer): Promise<Buffer> =>
  new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, 32, COSTS, (error, key) => (error ? reject(error) : resolve(key))),
  );

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16);
  return `scrypt:${salt.toString('base64url')}:${(await derive(password, salt)).toString('base64url')}`;
}

/** `known` is a hash, or else the password itself. */
export async function isPassword(given: string, known: string): Promise<boolean> {
  const [, salt, key] = HASH.exec(known) ?? [];
  if (!salt) return sameSecret(given.normalize(), known.normalize());
  return timingSafeEqual(await derive(given, Buffer.from(salt, 'base64url')), Buffer.from(key, 'base64url'));
}

/** The configuration's comes first, so that whoever can edit the card can replace one that is forgotten. */
export function knownPassword({ console, dataDir }: Access): string | undefined {
  return console.password ?? HASH.exec(readSystemFile(join(dataDir, FILE)) ?? '')?.[0];
}

export function savePassword(dataDir: string, hash: string): void {
  makeFolder(dataDir);
  replaceFile(join(dataDir, FILE), `${hash}\n`);
}
