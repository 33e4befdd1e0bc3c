import type { X509Certificate } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { suggest } from '../config/suggest';
import { parseAddress } from '../net/address';
import { fileProblem } from '../os/libc';
import { fingerprintOf, isPkcs12, type Items, Locked, nameOf, namesOf, parseItems } from './parse';
import { type CertificateStore, OWN, type Shelf, SHELVES } from './store';
import { hasHost } from './verify';

/** The words are wrong. */
export class BadWords extends Error {}

/** Gives the password for a locked file. */
export type AskPassword = (file: string) => Promise<string>;

type Verb = (store: CertificateStore, words: string[], askPassword: AskPassword) => string[] | Promise<string[]>;

const LARGEST_FILE = 4 * 1024 * 1024;
const RESTART = 'Restart the gateway to use it. Its peers must then trust it anew.';

/** What to do if the gateway's own certificate was made for another host name. */
export function hostAdvice(name: string, certificate: X509Certificate): string | undefined {
  if (hasHost(certificate, hostname())) return undefined;
  const advice = `If peers refuse it, run "tidegate cert create ${name}", restart, and have them trust the new one`;
  return `the certificate "${name}" does not name this host, ${hostname()}. ${advice}`;
}

/** A certificate as a person needs to know it. */
interface Summary {
  readonly fingerprint: string;
  readonly subject: string;
  readonly authority: boolean;
  readonly until: string;
  readonly hosts: readonly string[];
}

const summarise = (certificate: X509Certificate): Summary => ({
  fingerprint: fingerprintOf(certificate),
  subject: nameOf(certificate),
  authority: certificate.ca,
  until: new Date(certificate.validTo).toISOString().slice(0, 10),
  hosts: ['DNS', 'IP Address', 'URI'].flatMap((kind) => namesOf(certificate, kind)),
});

const linesOf = (label: string, { fingerprint, subject, authority, until, hosts }: Summary): string[] => [
  `${label}  ${fingerprint}`,
  `  "${subject}"${authority ? ', an authority' : ''}, until ${until}`,
  ...(hosts.length > 0 ? [`  for ${hosts.join(', ')}`] : []),
];

const describe = (label: string, certificate: X509Certificate): string[] => linesOf(label, summarise(certificate));

interface Inventory {
  readonly own: readonly (Summary & { name: string; advice?: string })[];
  readonly peers: readonly (Summary & { shelf: Shelf })[];
  readonly revoked: readonly { fingerprint: string; issuer: string; count: number }[];
}

export async function inventory(store: CertificateStore): Promise<Inventory> {
  return {
    own: Array.from(store.identities(), ([name, { chain }]) => ({
      name,
      ...summarise(chain[0]),
      advice: hostAdvice(name, chain[0]),
    })),
    peers: shelved(store).map(([, [shelf, certificate]]) => ({ shelf, ...summarise(certificate) })),
    revoked: (await store.revocationLists()).map(([fingerprint, { issuer, count }]) => ({
      fingerprint,
      issuer,
      count,
    })),
  };
}

function ownName(word = OWN): string {
  if (!/^\w[\w-]{0,63}$/.test(word)) throw new BadWords(`a name has only letters, digits, - and _, unlike "${word}".`);
  return word;
}

/** The one of `all` whose fingerprint starts as typed. */
function only<T>(words: string[], all: [string, T][]): T {
  const typed = words.join('').replaceAll(':', '').toLowerCase();
  if (!/^[\da-f]{8,40}$/.test(typed)) throw new BadWords('give a fingerprint, or at least its first 8 digits.');
  const found = all.filter(([fingerprint]) => fingerprint.startsWith(typed));
  if (found.length === 1) return found[0][1];
  throw new Error(
    found.length === 0 ? `nothing in the store has the fingerprint ${typed}.` : 'several start so. Give more digits.',
  );
}

const shelved = (store: CertificateStore): [string, [Shelf, X509Certificate]][] =>
  SHELVES.flatMap((shelf) =>
    store.on(shelf).map((it): [string, [Shelf, X509Certificate]] => [fingerprintOf(it), [shelf, it]]),
  );

const moveTo =
  (shelf: Shelf): Verb =>
  (store, words) => {
    const [, certificate] = only(words, shelved(store));
    store.put(shelf, certificate);
    return describe(shelf, certificate);
  };

/** A file's name, and what gives its content. */
type Upload = readonly [name: string, read: () => Buffer];

async function readItems([file, read]: Upload, askPassword: AskPassword): Promise<Items> {
  try {
    const bytes = read();
    const parse = isPkcs12(bytes) ? (await import('./pkcs12')).parsePkcs12 : parseItems;
    try {
      return parse(bytes);
    } catch (error) {
      if (!(error instanceof Locked)) throw error;
    }
    return parse(bytes, await askPassword(file));
  } catch (cause) {
    const why = cause instanceof Locked ? 'the password is wrong' : fileProblem(cause);
    throw new Error(`cannot import ${file}: ${why}.`, { cause });
  }
}

function readFile(file: string): Buffer {
  if (statSync(file).size > LARGEST_FILE) throw new Error('it is too large');
  return readFileSync(file);
}

/** Certificates become trusted, or with their key the gateway's own, under the name `as`. */
export async function importFiles(
  store: CertificateStore,
  files: readonly Upload[],
  as: string | undefined,
  askPassword: AskPassword,
): Promise<string[]> {
  const name = as === undefined ? undefined : ownName(as);
  if (files.length === 0) throw new BadWords('name a file.');
  const all: Items[] = [];
  for (const file of files) all.push(await readItems(file, askPassword));
  const certificates = all.flatMap((items) => items.certificates);
  const [key, ...otherKeys] = all.flatMap((items) => items.keys);
  const lines: string[] = [];
  if (key) {
    const own = certificates.find((certificate) => certificate.checkPrivateKey(key));
    if (!own || otherKeys.length > 0)
      throw new Error('import one key together with the certificate that belongs to it.');
    store.putIdentity(name ?? OWN, { chain: [own, ...certificates.filter((it) => it !== own)], key });
    lines.push(...describe(`own "${name ?? OWN}"`, own), RESTART);
  } else if (name) throw new Error('only a certificate with its key gets a name.');
  else {
    for (const certificate of certificates) store.put('trusted', certificate);
    lines.push(...certificates.flatMap((certificate) => describe('trusted', certificate)));
  }
  for (const der of all.flatMap(({ lists }) => lists)) {
    const { issuer, count } = await store.putRevocationList(der);
    lines.push(`revoked  ${count} certificates of ${issuer}`);
  }
  return lines;
}

const VERBS: Record<string, Verb> = {
  async list(store) {
    const { own, peers, revoked } = await inventory(store);
    const lines = [
      ...own.flatMap((it) => [...linesOf(`own "${it.name}"`, it), ...(it.advice ? [`  ${it.advice}`] : [])]),
      ...peers.flatMap((it) => [
        ...linesOf(it.shelf, it),
        ...(it.shelf === 'unknown' ? [`  to let it in: tidegate cert trust ${it.fingerprint}`] : []),
      ]),
      ...revoked.flatMap((it) => [`revoked  ${it.fingerprint}`, `  ${it.count} certificates of ${it.issuer}`]),
    ];
    return lines.length > 0 ? lines : ['The store is empty.'];
  },
  show: async (store, words) => (await findCertificate(store, words)).toString().trimEnd().split('\n'),
  async create(store, [word, ...hosts]) {
    const name = ownName(word);
    for (const host of hosts) parseAddress(host, 0);
    const replaced = store.identities().has(name);
    return [...describe(`own "${name}"`, (await store.create(name, hosts)).chain[0]), ...(replaced ? [RESTART] : [])];
  },
  import(store, words, askPassword) {
    const name = words.at(-2) === 'as' ? words.splice(-2)[1] : undefined;
    const files = words.map((file): Upload => [file, () => readFile(file)]);
    return importFiles(store, files, name, askPassword);
  },
  trust: moveTo('trusted'),
  reject: moveTo('rejected'),
  async remove(store, words) {
    type Place = [Parameters<CertificateStore['remove']>[0], string];
    const places: [string, Place][] = [
      ...shelved(store).map(([name, [shelf]]): [string, Place] => [name, [shelf, name]]),
      ...(await store.revocationLists()).map(([name]): [string, Place] => [name, ['revoked', name]]),
    ];
    const [shelf, name] = store.identities().has(words[0]) ? (['own', words[0]] as const) : only(words, places);
    store.remove(shelf, name);
    return [`Removed ${name} from "${shelf}".`];
  },
};

export const CERTIFICATE_VERBS = Object.keys(VERBS);

/** By its name or fingerprint. By default the gateway's own. */
export async function findCertificate(store: CertificateStore, words: string[]): Promise<X509Certificate> {
  const name = words.at(0) ?? OWN;
  if (name === OWN || store.identities().has(name)) return (await store.identity(name)).chain[0];
  return only(words, shelved(store))[1];
}

/** The `cert` command of the program and of the console. */
export async function certificateCommand(
  store: CertificateStore,
  [verb = 'list', ...words]: readonly string[],
  askPassword: AskPassword,
): Promise<string[]> {
  if (!Object.hasOwn(VERBS, verb)) throw new BadWords(`unknown action "${verb}". ${suggest(verb, CERTIFICATE_VERBS)}`);
  return VERBS[verb](store, words, askPassword);
}
