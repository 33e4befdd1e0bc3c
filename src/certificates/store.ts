import { createHash, randomUUID, type X509Certificate } from 'node:crypto';
import { readFileSync, rmSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { Clock } from '../loop/clock';
import { makeFolder, namesIn, replaceFile, syncPath } from '../os/files';
import { fingerprintOf, type Items, namesOf, parseItems } from './parse';
import { Distrusted, verify } from './verify';
import type { Identity, RevocationList } from './x509';

/** `unknown` holds the peers that were refused, for someone to decide about. */
export const SHELVES = ['trusted', 'rejected', 'unknown'] as const;
export type Shelf = (typeof SHELVES)[number];
export const OWN = 'gateway';

export interface Expectation {
  readonly host?: string;
  /** Authorities and revocation lists beside the store's. */
  readonly more?: readonly (Items | undefined)[];
}

const MOST_UNKNOWN = 64;
/** So that strangers cannot wear the card out. */
const NOTE_EVERY_MS = 1000;
let notedAt = -Infinity;
/** Two parts that start together must not each make one. */
const making = new Map<string, Promise<Identity>>();

/** The gateway's certificates, as files in `dataDir`. Every use reads them afresh, so a change needs no reload. */
export class CertificateStore {
  private readonly folder: string;

  constructor(dataDir: string) {
    this.folder = join(dataDir, 'certificates');
  }

  on(shelf: Shelf): X509Certificate[] {
    return this.read(shelf).flatMap(([, { certificates }]) => certificates);
  }

  /** It leaves any other shelf. */
  put(shelf: Shelf, certificate: X509Certificate): void {
    const name = fingerprintOf(certificate);
    this.write(shelf, `${name}.pem`, certificate.toString());
    for (const other of SHELVES) if (other !== shelf) this.remove(other, name);
  }

  remove(shelf: Shelf | 'own' | 'revoked', name: string): void {
    const files = this.files(shelf).filter((file) => file.replace(/\.\w+$/, '') === name);
    for (const file of files) rmSync(join(this.folder, shelf, file));
    if (files.length > 0) syncPath(join(this.folder, shelf));
  }

  identities(): Map<string, Identity> {
    const usable = this.read('own').filter(([, { keys, certificates }]) => keys.length > 0 && certificates.length > 0);
    return new Map(usable.map(([name, { keys, certificates }]) => [name, { chain: certificates, key: keys[0] }]));
  }

  putIdentity(name: string, { chain, key }: Identity): void {
    this.write('own', `${name}.pem`, [...chain, key.export({ type: 'pkcs8', format: 'pem' })].join(''));
  }

  /** It keeps the application URI of one that it replaces, as peers may know the gateway by that. */
  async create(name: string, hosts: readonly string[] = []): Promise<Identity> {
    const old = this.identities().get(name)?.chain[0];
    const uri = (old && namesOf(old, 'URI').at(0)) ?? `urn:tidegate:${randomUUID()}`;
    const { createIdentity } = await import('./x509');
    const identity = await createIdentity(uri, [...new Set([hostname(), ...hosts, 'localhost', '127.0.0.1'])]);
    this.putIdentity(name, identity);
    return identity;
  }

  /** The gateway's own is made when it is first wanted. */
  async identity(name: string, hosts?: readonly string[]): Promise<Identity> {
    const found = this.identities().get(name);
    if (found) return found;
    if (name !== OWN || this.files('own').includes(`${OWN}.pem`))
      throw new Error(
        `the store has no usable certificate named "${name}". Make one with: tidegate cert create ${name}`,
      );
    if (!making.has(this.folder))
      making.set(
        this.folder,
        this.create(OWN, hosts).finally(() => making.delete(this.folder)),
      );
    return making.get(this.folder) as Promise<Identity>;
  }

  /** By a name that is the same for every list of one issuer. */
  async revocationLists(more: readonly Buffer[] = []): Promise<[string, RevocationList][]> {
    const stored = this.files('revoked').map((file) => readFileSync(join(this.folder, 'revoked', file)));
    if (stored.length + more.length === 0) return [];
    const { readRevocationList } = await import('./x509');
    return [...stored, ...more]
      .map(readRevocationList)
      .map((list) => [createHash('sha1').update(list.issuer).digest('hex'), list]);
  }

  async putRevocationList(der: Buffer): Promise<RevocationList> {
    const all = await this.revocationLists([der]);
    const [name, list] = all[all.length - 1];
    if (all.some(([other, { issued }]) => other === name && issued > list.issued))
      throw new Error(`the store already has a newer revocation list of ${list.issuer}`);
    this.write('revoked', `${name}.crl`, der);
    return list;
  }

  /** Rejects with a Distrusted unless the chain is to be trusted. An unknown peer is noted. */
  async judge(chain: readonly X509Certificate[], clock: Clock, { host, more = [] }: Expectation = {}): Promise<void> {
    const trusted = [...this.on('trusted'), ...more.flatMap((items) => items?.certificates ?? [])];
    const lists = (await this.revocationLists(more.flatMap((items) => items?.lists ?? []))).map(([, list]) => list);
    try {
      verify(chain, {
        trusted,
        rejected: this.on('rejected'),
        lists,
        host,
        now: clock.wall() / 1e3,
        synchronised: clock.synchronised(),
      });
    } catch (error) {
      if (error instanceof Distrusted && error.fault === 'unknown') this.note(chain[0]);
      throw error;
    }
  }

  private note(certificate: X509Certificate): void {
    const files = this.files('unknown');
    if (files.includes(`${fingerprintOf(certificate)}.pem`)) return;
    if (files.length >= MOST_UNKNOWN && performance.now() - notedAt < NOTE_EVERY_MS) return;
    notedAt = performance.now();
    const paths = files.map((file) => join(this.folder, 'unknown', file));
    try {
      for (const path of paths.sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs).slice(MOST_UNKNOWN - 1))
        rmSync(path);
      this.put('unknown', certificate);
    } catch {
      // The card's trouble is reported by the buffer, and the refusal stands.
    }
  }

  private files(shelf: string): string[] {
    return namesIn(join(this.folder, shelf)).filter((file) => !file.endsWith('.new'));
  }

  /** A file that is damaged counts as absent, unless that would let a rejected peer in. */
  private read(shelf: Shelf | 'own'): [string, Items][] {
    return this.files(shelf).flatMap((file): [string, Items][] => {
      const path = join(this.folder, shelf, file);
      const bytes = readFileSync(path);
      try {
        return [[file.replace(/\.\w+$/, ''), parseItems(bytes)]];
      } catch (cause) {
        if (shelf === 'rejected')
          throw new Error(`${path} is damaged. Delete it, and reject that certificate again`, { cause });
        return [];
      }
    });
  }

  private write(shelf: string, file: string, content: string | Buffer): void {
    makeFolder(join(this.folder, shelf));
    replaceFile(join(this.folder, shelf, file), content);
  }
}
