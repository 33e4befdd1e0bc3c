import { createHash, randomBytes } from 'node:crypto';
import type { Configuration } from '../gateway/configuration';
import { credentialOf, Guesses } from '../http/access';
import { type Exchange, HttpError } from '../http/server';
import { classifyAddress } from '../net/address';
import { isPassword } from '../net/password';
import type { Session } from '../net/session';
import type { Route } from './route';
import { BOOLEAN, object, TEXT, WHOLE } from './schema';

const TOKEN = /^tgs_[\w-]{43}$/;
const MOST_TOKENS = 64;
const [IDLE_MS, LONGEST_MS] = [3600_000, 12 * 3600_000];
const NO_PASSWORD = 'this needs a login, and there is no password. Set "api.password" in the configuration, and reload';

const digest = (text: string): string => createHash('sha256').update(text).digest('base64');

/** With Basic, a browser would put up a box of its own, and then send the password for any page that asked. */
const unauthorised = (message: string): HttpError =>
  new HttpError(401, message, { 'WWW-Authenticate': 'Bearer realm="tidegate"' });

export const readingIsOpen = (api: Configuration['api']): boolean =>
  !api.private && classifyAddress(api.listen) === 'loopback';

/** Who may use the API. Tokens are kept in memory, so a restart or a change of `api` logs everyone out. */
export class Logins {
  /** By their digest, the longest unused first. */
  private readonly tokens = new Map<string, { made: number; used: number }>();
  private readonly guesses: Guesses;
  /** So that a script which sends the password each time does not pay for its hash each time. */
  private proven: string | undefined;

  constructor(
    private readonly api: Configuration['api'],
    private readonly session: Session,
  ) {
    this.guesses = new Guesses(session);
  }

  /** Throws unless the request has this access. A wrong password is refused even where none is needed. */
  async admit({ request, from }: Exchange, access: Route['access']): Promise<void> {
    if (access === 'anyone') return;
    if (this.api.password === undefined) {
      if (access === 'login') throw new HttpError(403, NO_PASSWORD);
      return;
    }
    const given = credentialOf(request);
    if (given === undefined) {
      if (access === undefined && readingIsOpen(this.api)) return;
      throw unauthorised('log in, or send the password as "Authorization: Bearer ..." or as a Basic password');
    }
    // A page that has outlived its token is not guessing.
    if (!TOKEN.test(given)) return this.prove(given, from);
    if (!this.renew(digest(given))) throw unauthorised('that login has ended. Log in again');
  }

  async logIn(password: string, from: Exchange['from']): Promise<string> {
    await this.prove(password, from);
    const token = `tgs_${randomBytes(32).toString('base64url')}`;
    const now = this.session.scope.clock.monotonic();
    if (this.tokens.size === MOST_TOKENS) this.tokens.delete(this.tokens.keys().next().value as string);
    this.tokens.set(digest(token), { made: now, used: now });
    return token;
  }

  logOut(token: string): void {
    this.tokens.delete(digest(token));
  }

  private renew(key: string): boolean {
    const [token, now] = [this.tokens.get(key), this.session.scope.clock.monotonic()];
    this.tokens.delete(key);
    if (!token || now - token.used > IDLE_MS || now - token.made > LONGEST_MS) return false;
    this.tokens.set(key, { ...token, used: now });
    return true;
  }

  private async prove(given: string, from: Exchange['from']): Promise<void> {
    const { password } = this.api;
    if (password === undefined) throw new HttpError(403, NO_PASSWORD);
    if (!(await this.guesses.judge(from, () => digest(given) === this.proven || isPassword(given, password))))
      throw unauthorised('the password is wrong');
    this.proven = digest(given);
  }
}

export const loginRoutes: Route[] = [
  {
    method: 'POST',
    path: '/fledge/login',
    summary: 'Gives a token for the password. There is one account, and any user name stands for it.',
    access: 'anyone',
    body: object({ 'username?': TEXT, password: TEXT }),
    gives: object({ message: TEXT, uid: WHOLE, token: TEXT, admin: BOOLEAN }),
    async answer({ logins, body, from }) {
      const token = await logins.logIn(body.password as string, from);
      return { message: 'Logged in successfully.', uid: 1, token, admin: true };
    },
  },
  {
    method: 'PUT',
    path: '/fledge/logout',
    summary: 'Ends the token that it is sent with.',
    access: 'login',
    gives: object({ logout: BOOLEAN }),
    answer({ logins, request }) {
      logins.logOut(credentialOf(request) as string);
      return { logout: true };
    },
  },
];
