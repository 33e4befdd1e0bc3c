import { createHash, timingSafeEqual } from 'node:crypto';
import { type Address, classifyAddress, formatAddress } from './address';

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Takes the same time wherever the two differ. */
export function sameSecret(given: string, secret: string): boolean {
  return timingSafeEqual(digest(given), digest(secret));
}

/** For `check`: only this machine may be let in without a secret. */
export function demandSecretOffLoopback(listen: Address, secret: string | undefined, option: string): void {
  if (secret === undefined && classifyAddress(listen) !== 'loopback') {
    throw new Error(`other machines can reach ${formatAddress(listen)}, so it needs a "${option}".`);
  }
}
