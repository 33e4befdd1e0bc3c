import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { decodeText } from '../config/text';

/** What a file holds. */
export interface Items {
  readonly certificates: X509Certificate[];
  readonly keys: KeyObject[];
  /** Revocation lists, as DER. */
  readonly lists: Buffer[];
}

/** The file is locked, and the password is missing or wrong. */
export class Locked extends Error {}

const PEM = /-----BEGIN ([A-Z0-9 ]+)-----([^]*?)-----END \1-----/g;
const SEQUENCE = 0x30;

/** X.690, section 8.1.3: where the content of the DER value at `start` begins, and where it ends. */
function extent(der: Buffer, start: number): [number, number] {
  const size = der[start + 1] > 0x80 ? der[start + 1] & 0x7f : 0;
  const content = start + 2 + size;
  return [content, content + (size > 0 ? der.readUIntBE(start + 2, size) : der[start + 1])];
}

/** OPC UA sends a chain as one certificate after another. */
export function splitChain(der: Buffer): X509Certificate[] {
  const chain: X509Certificate[] = [];
  for (let at = 0; at < der.length; at = extent(der, at)[1]) chain.push(new X509Certificate(der.subarray(at)));
  return chain;
}

/** RFC 5280, section 5.1: a list has a time among its first fields, where a certificate has only sequences. */
function isRevocationList(der: Buffer): boolean {
  const [start, end] = extent(der, extent(der, 0)[0]);
  for (let at = start; at < Math.min(end, der.length); at = extent(der, at)[1])
    if (der[at] === 0x17 || der[at] === 0x18) return true;
  return false;
}

/** RFC 7292, section 4: it starts with version 3. */
export const isPkcs12 = (bytes: Buffer): boolean =>
  bytes[0] === SEQUENCE && /^(8[0-4](..){0,4}|[0-7].)020103/.test(bytes.toString('hex', 1, 9));

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Reads PEM, however it was saved, or DER. */
export function parseItems(bytes: Buffer, passphrase?: string): Items {
  const items: Items = { certificates: [], keys: [], lists: [] };
  for (const [whole, label, body] of decodeText(bytes).matchAll(PEM)) {
    const der = Buffer.from(body, 'base64');
    if (label === 'X509 CRL') items.lists.push(der);
    else if (label.endsWith('CERTIFICATE')) items.certificates.push(new X509Certificate(der));
    else if (label.endsWith('PRIVATE KEY')) {
      const key = attempt(() => createPrivateKey({ key: whole, passphrase: passphrase ?? '' }));
      if (!key) throw whole.includes('ENCRYPTED') ? new Locked('its key is locked') : new Error('its key is damaged');
      items.keys.push(key);
    }
  }
  if (bytes[0] === SEQUENCE) {
    items.certificates.push(...(attempt(() => splitChain(bytes)) ?? []));
    const keys = (['pkcs8', 'pkcs1'] as const).flatMap(
      (type) =>
        attempt(() => createPrivateKey({ key: bytes, format: 'der', type, passphrase: passphrase ?? '' })) ?? [],
    );
    items.keys.push(...keys.slice(0, 1));
    if (items.certificates.length + items.keys.length === 0 && attempt(() => isRevocationList(bytes)))
      items.lists.push(bytes);
  }
  if (Object.values(items).every((found: unknown[]) => found.length === 0))
    throw new Error('it holds no certificate, key or revocation list');
  return items;
}

/** SHA-1, since that is the thumbprint which OPC UA tools show. It names a certificate, and proves nothing. */
export const fingerprintOf = (certificate: X509Certificate): string =>
  certificate.fingerprint.replaceAll(':', '').toLowerCase();

export const nameOf = ({ subject }: X509Certificate): string =>
  (/^CN=(.*)$/m.exec(subject ?? '')?.[1] ?? subject ?? 'no name').slice(0, 80);

/** Its alternative names of one kind, such as `DNS` or `URI`. */
export function namesOf({ subjectAltName = '' }: X509Certificate, kind: string): string[] {
  const names = subjectAltName.matchAll(/(?:^|, )([A-Za-z ]+):("(?:[^"\\]|\\.)*"|[^,]*)/g);
  return [...names]
    .filter(([, its]) => its === kind)
    .map(([, , name]) => (name.startsWith('"') ? (JSON.parse(name) as string) : name));
}
