import { type OutgoingHttpHeaders, validateHeaderName, validateHeaderValue } from 'node:http';
import { clientTls } from '../certificates/options';
import { tlsOptions } from '../certificates/tls';
import type { Values } from '../config/option';
import { duration, integer, name, named, oneOrMore, string } from '../config/types';
import { version } from '../config/version';
import { type Answer, post } from '../http/client';
import { messageOf } from '../log/printable';
import { credentialsOf, formatAddress, type HostPort } from '../net/address';
import { cannotConnect } from '../net/failure';
import { type Intent, intent } from '../net/intent';

import type { Session } from '../net/session';
import type { SocketSet } from '../net/socket-set';
import type { Reading } from '../reading/reading';
import { compress, packBatch } from './batch';
import { defineOutput, type Link, MOST_PEERS, type OutputContext, type Receipt, Unavailable } from './output';

interface Target {
  readonly address: HostPort;
  readonly secure: boolean;
  readonly url: URL;
  readonly username?: string;
  readonly password?: string;
}

const LONGEST_RETRY_MS = 3_600_000;
const OWN_HEADERS = /^(connection|content-(length|encoding)|transfer-encoding|upgrade|expect)$/i;
/** The statuses that blame what was sent (RFC 9110, section 15.5). */
const REFUSALS = [400, 413, 422];
const ADVICE: Partial<Record<number, string>> = {
  401: 'Check "token", or "username" and "password"',
  404: 'Check the path in "url"',
  415: 'Try without "compress"',
};

/** The text is never quoted back, as it may hold a password. */
function parseTarget(text: string): Target {
  const url = URL.parse(text.trim());
  if (!url || !/^https?:$/.test(url.protocol) || url.hash.includes('@'))
    throw new Error('expected a URL such as http://host:6683/sensor-reading.');
  const secure = url.protocol === 'https:';
  return {
    address: { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || (secure ? 443 : 80)) },
    secure,
    url,
    ...credentialsOf(url),
  };
}

const headerValue = (text: string): string => {
  try {
    validateHeaderValue('header', text);
  } catch {
    throw new Error('has a character that a header cannot hold.');
  }
  return text;
};

const options = {
  url: oneOrMore(
    'Where to post, or a list for [failover](network.md#peers). With no path, `/sensor-reading`',
    string('A URL').map(parseTarget, 'URL'),
    MOST_PEERS,
  ),
  batch: integer('The most readings in a request', { min: 1, max: 10_000 }).default(500),
  compress,
  token: name('Sent as `Authorization: Bearer`').map(headerValue).secret().optional(),
  username: name('For Basic authentication').optional(),
  password: string('For Basic authentication').secret().optional(),
  headers: named('More headers', string('Its value').map(headerValue).secret(), 32).default({}),
  tls: clientTls,
  timeout: duration('How long the server may owe an answer', { min: '1s' }).default('20s'),
  intent,
};

type Settings = Values<typeof options>;

function headersOf({ token, username, password, headers, compress }: Settings, target: Target): OutgoingHttpHeaders {
  const user = username ?? target.username;
  const basic = Buffer.from(`${user}:${password ?? target.password ?? ''}`).toString('base64');
  return {
    Host: target.url.host,
    'User-Agent': `Tidegate/${version}`,
    'Content-Type': 'application/json',
    ...(compress === 'gzip' && { 'Content-Encoding': 'gzip' }),
    ...((token ?? user) && { Authorization: token ? `Bearer ${token}` : `Basic ${basic}` }),
    ...Object.fromEntries(headers),
  };
}

/** RFC 9110, section 10.2.3. A date is measured against the server's own, since our clock may not be set. */
function retryAfter({ headers }: Answer, now: number): number {
  const given = headers['retry-after'] ?? '';
  const ms = /^\d+$/.test(given) ? Number(given) * 1000 : Date.parse(given) - (Date.parse(headers.date ?? '') || now);
  return Math.min(Math.max(ms || 0, 0), LONGEST_RETRY_MS);
}

/** One request at a time, so that they arrive in order. */
class HttpLink implements Link {
  readonly batch: number;
  hasRoom = true;
  private readonly headers: OutgoingHttpHeaders;

  constructor(
    private readonly settings: Settings,
    private readonly target: Target,
    private readonly sockets: SocketSet,
    private readonly context: OutputContext,
    private readonly session: Session,
  ) {
    this.batch = settings.batch;
    this.headers = headersOf(settings, target);
  }

  send(readings: readonly Reading[], from: number, most: number, receipt: Receipt): number {
    const [body, count] = packBatch(readings, from, most, this.settings.compress);
    this.hasRoom = false;
    const take = (status: number): void => {
      this.hasRoom = true;
      if (status < 300) receipt.accept();
      // A server that calls even one reading too large may say so of everything, so that takes proof.
      else receipt.refuse(`the server answered ${status}`, status === 413 && count > 1);
      this.context.answered();
    };
    this.post(Buffer.from(body)).then(take, (error) => this.session.fail(error));
    return count;
  }

  flush(): void {}

  async probe(): Promise<boolean> {
    return (await this.post(Buffer.from(packBatch([], 0, 0, this.settings.compress)[0]))) < 300;
  }

  /** Resolves with a status that accepts or refuses the body, and rejects for an outage. */
  private async post(body: Buffer): Promise<number> {
    const { settings, headers, session } = this;
    const { url, address } = this.target;
    const path = (url.pathname === '/' ? '/sensor-reading' : url.pathname) + url.search;
    const wanted = { path, headers, body, timeout: settings.timeout, intent: intentOf(settings, body.length) };
    const answer = await post(session.scope, this.sockets, wanted).catch(
      (cause: Error & { code?: string; reason?: string }) => {
        const message = `no answer from ${formatAddress(address)}: ${cause.reason ?? messageOf(cause)}`;
        throw Object.assign(new Error(message, { cause }), { code: cause.code });
      },
    );
    const { status } = answer;
    if ((status >= 200 && status < 300) || REFUSALS.includes(status)) return status;
    const advice =
      ADVICE[status] ?? (status >= 300 && status < 400 ? 'Redirects are not followed: correct "url"' : undefined);
    const message = `${formatAddress(address)} answered ${status}${advice ? `. ${advice}` : ''}`;
    throw new Unavailable(message, retryAfter(answer, session.scope.clock.wall() / 1e3));
  }
}

const intentOf = (settings: Settings, size?: number): Intent => ({
  category: 'stream',
  timeliness: 'transfer',
  resilience: 'resilient',
  size,
  ...settings.intent,
});

const peerName = ({ address, url }: Target): string => `${url.protocol}//${formatAddress(address)}`;

export const http = defineOutput({
  summary: "Posts readings as a JSON array, as Fledge's HTTP north does.",
  options,
  check({ url, tls, token, username, password, headers }) {
    if (tls && !url.some(({ secure }) => secure)) throw new Error('"tls" is set, so the URL must start with https://.');
    if (token !== undefined && username !== undefined) throw new Error('give a "token" or a "username", not both.');
    if (password !== undefined && username === undefined && url.some((it) => it.url.username === ''))
      throw new Error('a "password" needs a "username".');
    for (const header of headers.keys()) {
      validateHeaderName(header);
      if (OWN_HEADERS.test(header)) throw new Error(`the header ${header} is the gateway's own to set.`);
    }
  },
  peers: ({ url }) => url.map(peerName),
  async connect(settings, context, session) {
    const target = settings.url[context.peer];
    const tls = target.secure ? await tlsOptions(settings.tls ?? {}, session) : undefined;
    const sockets = session.net.socketSet(target.address, { tls, protocol: 'http' });
    try {
      sockets.release((await sockets.acquire(intentOf(settings))).socket);
    } catch (error) {
      throw cannotConnect(target.address, error);
    }
    const link = new HttpLink(settings, target, sockets, context, session);
    if (context.probing && !(await link.probe())) throw new Error('it refuses an empty array');
    return link;
  },
});
