import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { sameSecret } from './secret';

/** A salt and a key. The word stands for these costs, which take 16 MiB for a moment; other costs would need another. */
export const HASH = /^scrypt:([\w-]{22}):([\w-]{43})$/;
const COSTS = { N: 2 ** 14, r: 8, p: 1 };

/** One at a time, so that guesses from many places take no more memory, and leave threads for the card. */
let deriving: Promise<unknown> = Promise.resolve();

function derive(password: string, salt: Buffer): Promise<Buffer> {
  const derived = deriving.then(
    () =>
      new Promise<Buffer>((resolve, reject) =>
        scrypt(password.normalize(), salt, 32, COSTS, (error, key) => (error ? reject(error) : resolve(key))),
      ),
  );
  deriving = derived.catch(() => {});
  return derived;
}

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
