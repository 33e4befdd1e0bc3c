import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { fingerprintOf, nameOf, namesOf } from './parse';
import type { RevocationList } from './x509';

export type Fault = 'unknown' | 'rejected' | 'time' | 'revoked' | 'host';

export class Distrusted extends Error {
  constructor(
    readonly fault: Fault,
    message: string,
  ) {
    super(message);
  }
}

export interface Grounds {
  readonly trusted: readonly X509Certificate[];
  readonly rejected: readonly X509Certificate[];
  readonly lists: readonly RevocationList[];
  /** In milliseconds. */
  readonly now: number;
  /** A clock that is not may be years behind, so it can show that a certificate has ended but not that it is early. */
  readonly synchronised: boolean;
  /** The name that a server must have. */
  readonly host?: string;
}

const LONGEST_PATH = 8;

const among = (all: readonly X509Certificate[], one: X509Certificate): boolean =>
  all.some(({ raw }) => raw.equals(one.raw));
const day = (text: string): string => new Date(text).toISOString().slice(0, 10);

/** From the peer's own certificate up, as far as signatures by authorities lead. */
function pathOf([leaf, ...sent]: readonly X509Certificate[], trusted: readonly X509Certificate[]): X509Certificate[] {
  const path = [leaf];
  const candidates = [...trusted, ...sent.slice(0, LONGEST_PATH)].filter(({ ca }) => ca);
  for (let last = leaf; path.length < LONGEST_PATH; path.push(last)) {
    const signed = last;
    const issuer = candidates.find((it) => !among(path, it) && signed.checkIssued(it) && signed.verify(it.publicKey));
    if (!issuer) break;
    last = issuer;
  }
  return path;
}

export const hasHost = (certificate: X509Certificate, host: string): boolean =>
  (isIP(host) ? certificate.checkIP(host) : undefined) !== undefined || certificate.checkHost(host) !== undefined;

/** Throws unless the chain that a peer has sent is to be trusted. */
export function verify(chain: readonly X509Certificate[], grounds: Grounds): void {
  const { trusted, rejected, lists, now, synchronised, host } = grounds;
  const [leaf] = chain;
  const path = pathOf(chain, trusted);
  const fail = (fault: Fault, certificate: X509Certificate, text: string): never => {
    throw new Distrusted(fault, `the certificate "${nameOf(certificate)}" ${text}`);
  };
  for (const each of path)
    if (among(rejected, each)) fail('rejected', each, `has been rejected (${fingerprintOf(each)})`);
  if (!path.some((each) => among(trusted, each)))
    fail('unknown', leaf, `is not trusted. If it is the right one, run: tidegate cert trust ${fingerprintOf(leaf)}`);
  for (const each of path) {
    if (now > Date.parse(each.validTo)) fail('time', each, `expired on ${day(each.validTo)}`);
    if (synchronised && now < Date.parse(each.validFrom))
      fail('time', each, `is not valid before ${day(each.validFrom)}`);
    if (lists.some((list) => list.revokes(each))) fail('revoked', each, 'has been revoked');
  }
  if (host === undefined || hasHost(leaf, host)) return;
  const names = [...namesOf(leaf, 'DNS'), ...namesOf(leaf, 'IP Address')];
  fail(
    'host',
    leaf,
    `is for ${names.join(', ') || 'no host'}, not ${host}. If it is the right one, set "serverName: ${names[0] ?? nameOf(leaf)}"`,
  );
}
