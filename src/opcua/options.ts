import { fileOrStore } from '../certificates/options';
import { type Items, parseItems } from '../certificates/parse';
import type { Option, Values } from '../config/option';
import { boolean, choice, duration, file, name, string } from '../config/types';
import { messageOf } from '../log/printable';
import type { HostPort } from '../net/address';
import { address, allow } from '../net/options';

export interface ServerUrl {
  readonly text: string;
  readonly address: HostPort;
}

/** From the weakest to the strongest. */
export const MODES = ['None', 'Sign', 'SignAndEncrypt'] as const;
export const POLICIES = ['Aes128_Sha256_RsaOaep', 'Basic256Sha256', 'Aes256_Sha256_RsaPss'] as const;
export const READINGS_NAMESPACE = 'urn:tidegate:readings';

function parseServerUrl(text: string): ServerUrl {
  const url = URL.parse(text.trim());
  if (url?.protocol !== 'opc.tcp:' || url.hostname === '' || text.includes('@'))
    throw new Error('expected a URL such as opc.tcp://host:4840, with no user in it.');
  return { text: text.trim(), address: { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 4840) } };
}

export const serverUrl = (description: string): Option<ServerUrl> => string(description).map(parseServerUrl, 'URL');

function holding(description: string, kind: keyof Items, noun: string): Option<Items | undefined> {
  const read = (bytes: Buffer): Items => {
    let items: Items;
    try {
      items = parseItems(bytes);
    } catch (cause) {
      throw new Error(`cannot use the file: ${messageOf(cause)}. "tidegate cert import" takes more kinds.`, { cause });
    }
    if (items[kind].length === 0) throw new Error(`the file holds no ${noun}.`);
    return items;
  };
  return file(description).map(read).optional();
}

/** Files may be PEM or DER. */
export const identityOptions = {
  certificate: fileOrStore("This gateway's [certificate](certificates.md)").default('store'),
  key: holding('Its private key, if that is a file', 'keys', 'private key'),
  ca: holding("Authorities to trust, beside the store's", 'certificates', 'certificate'),
  crl: holding("A revocation list, beside the store's", 'lists', 'revocation list'),
};

export type IdentitySettings = Values<typeof identityOptions>;

export function checkIdentity({ certificate, key }: IdentitySettings): void {
  if (!Buffer.isBuffer(certificate)) {
    if (key) throw new Error('"key" needs a file as "certificate".');
  } else if (!key) throw new Error('a file as "certificate" needs its "key".');
  else if (!parseItems(certificate).certificates.at(0)?.checkPrivateKey(key.keys[0]))
    throw new Error('"certificate" and "key" do not belong together.');
}

export const clientOptions = {
  url: serverUrl('The server').optional(),
  reverse: address('Listens here for the server to dial in, and never dials `url`').optional(),
  allow,
  securityMode: choice('How the channel is protected', MODES).default('SignAndEncrypt'),
  securityPolicy: choice('`Any` takes the strongest current one on offer. `Basic256` is obsolete', [
    'Any',
    'None',
    ...POLICIES,
    'Basic256',
  ]).default('Any'),
  username: name('Without it, the session is anonymous').optional(),
  password: string('Its password').secret().optional(),
  ...identityOptions,
  serverCertificate: holding('Trusts this server and no other', 'certificates', 'certificate'),
  serverName: name("The host name in the server's certificate, if it is not the one in `url`").optional(),
  connectTimeout: duration('For connecting, and opening a channel', { min: '100ms', max: '10m' }).default('10s'),
  requestTimeout: duration('How long the server may owe an answer', { min: '100ms', max: '10m' }).default('15s'),
  tokenLifetime: duration("The channel's keys are renewed within this time", { min: '1s', max: '24h' }).default('1h'),
  trace: boolean('Writes a line for each request and answer to `traces/` in `dataDir`').default(false),
};

export type ClientSettings = Values<typeof clientOptions>;

export function checkClient(settings: ClientSettings): void {
  const { url, reverse, securityMode, securityPolicy, username, password } = settings;
  if (!url && !reverse) throw new Error('"url" is missing. Give the server, as in opc.tcp://host:4840.');
  if (settings.allow && !reverse) throw new Error('"allow" is for "reverse".');
  if (securityPolicy !== 'Any' && (securityMode === 'None') !== (securityPolicy === 'None'))
    throw new Error(`the mode ${securityMode} does not go with the policy ${securityPolicy}.`);
  if (password !== undefined && username === undefined) throw new Error('a "password" needs a "username".');
  checkIdentity(settings);
}
