import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import ipaddr from 'ipaddr.js';
import { Turns } from '../loop/turns';
import { type Address, classifyAddress } from '../net/address';
import type { Session } from '../net/session';
import { HttpError } from './server';

interface Guesser {
  wrong: number;
  notBefore: number;
  waiting: number;
  readonly turns: Turns;
}

/** After this many wrong guesses, each earns a pause that doubles. */
const FREE_GUESSES = 3;
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [500, 60_000];
/** A request is held through a pause this short, and refused in a longer one. */
const HELD_MS = 2000;
const FORGET_MS = 15 * 60_000;
const [MOST_GUESSERS, MOST_WAITING] = [256, 256];

/** A bearer token, the password of Basic authentication with any user name, or the bare header that Fledge takes. */
export function credentialOf({ headers }: IncomingMessage): string | undefined {
  if (!headers.authorization) return undefined;
  // Node reads a header as Latin-1, and curl sends what the terminal gave it.
  const bytes = Buffer.from(headers.authorization, 'latin1');
  const authorization = isUtf8(bytes) ? bytes.toString() : headers.authorization;
  const [, scheme, rest] = /^(basic|bearer) +(.*)$/i.exec(authorization) ?? [];
  if (scheme?.toLowerCase() !== 'basic') return rest ?? authorization;
  const login = Buffer.from(rest, 'base64').toString();
  return login.slice(login.indexOf(':') + 1);
}

/** One machine has all of loopback to choose from, or a whole IPv6 /64. */
function originOf(address: Address | undefined): string {
  if (!address || 'path' in address || classifyAddress(address) === 'loopback') return 'this machine';
  const ip = ipaddr.process(address.host.split('%')[0]);
  return ip instanceof ipaddr.IPv6 ? `${ip.toNormalizedString().split(':', 4).join(':')}::/64` : ip.toString();
}

/** Slows the guessing of one listener's secret. A right guess forgives nothing, as it may be a neighbour's. */
export class Guesses {
  private readonly guessers = new Map<string, Guesser>();

  constructor(private readonly session: Pick<Session, 'scope' | 'log'>) {}

  /** Gives what `isRight` does, or throws a 429 without asking it. */
  async judge(from: Address | undefined, isRight: () => boolean | Promise<boolean>): Promise<boolean> {
    const { scope, log } = this.session;
    const [origin, arrived] = [originOf(from), scope.clock.monotonic()];
    const guesser = this.guesserAt(origin, arrived);
    const refusal = (): HttpError => {
      const seconds = Math.max(1, Math.ceil((guesser.notBefore - scope.clock.monotonic()) / 1000));
      return new HttpError(429, `too many wrong tries. Wait ${seconds} s`, { 'Retry-After': String(seconds) });
    };
    const take = async (): Promise<boolean> => {
      const pause = guesser.notBefore - scope.clock.monotonic();
      if (pause > 0) {
        if (guesser.notBefore - arrived <= HELD_MS) await scope.sleep(pause);
        if (guesser.notBefore - arrived > HELD_MS || scope.closed) throw refusal();
      }
      if (await isRight()) return true;
      const beyond = ++guesser.wrong - FREE_GUESSES;
      const earned = beyond > 0 ? Math.min(FIRST_PAUSE_MS * 2 ** (beyond - 1), LONGEST_PAUSE_MS) : 0;
      guesser.notBefore = scope.clock.monotonic() + earned;
      log.warn(`a wrong secret came from "${origin}"`);
      return false;
    };
    if (guesser.waiting >= MOST_WAITING) throw refusal();
    guesser.waiting++;
    return guesser.turns.take(take).finally(() => guesser.waiting--);
  }

  private guesserAt(origin: string, now: number): Guesser {
    const { guessers } = this;
    for (const [key, { wrong, notBefore, waiting }] of guessers)
      if (waiting === 0 && (wrong === 0 || now - notBefore > FORGET_MS)) guessers.delete(key);
    const key = guessers.has(origin) || guessers.size < MOST_GUESSERS ? origin : 'everyone else';
    const known = guessers.get(key) ?? {
      wrong: 0,
      notBefore: 0,
      waiting: 0,
      turns: new Turns(this.session.scope.clock),
    };
    guessers.set(key, known);
    return known;
  }
}
