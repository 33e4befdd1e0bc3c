import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createFile, makeFolder } from '../os/files';
import { errorCode, fileProblem } from '../os/libc';

/** An installation's Ed25519 key, in the forms that people and TLS want. */
export interface OwnKey {
  readonly publicKey: string;
  /** These two are PEM. */
  readonly key: string;
  readonly cert: string;
}

const FILE = 'remote-key.pem';

/** Undefined for a key of another kind. */
export function formatKey(key: KeyObject): string | undefined {
  return key.asymmetricKeyType === 'ed25519' ? `tg1${key.export({ format: 'jwk' }).x}` : undefined;
}

function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(body.length < 128 ? [tag, body.length] : [tag, 0x81, body.length]), body]);
}

/** TLS wants a certificate around the key (RFC 5280, 4.1; RFC 8410). Peers read nothing else of it, so none expires. */
function certificateOf(key: KeyObject): string {
  const sequence = (...parts: Buffer[]): Buffer => der(0x30, ...parts);
  const ed25519 = sequence(der(0x06, Buffer.of(43, 101, 112)));
  const name = sequence(der(0x31, sequence(der(0x06, Buffer.of(85, 4, 3)), der(0x0c, Buffer.from('t')))));
  const validity = sequence(der(0x17, Buffer.from('700101000000Z')), der(0x18, Buffer.from('99991231235959Z')));
  const spki = createPublicKey(key).export({ type: 'spki', format: 'der' });
  const body = sequence(der(0x02, Buffer.of(1)), ed25519, name, validity, name, spki);
  const whole = sequence(body, ed25519, der(0x03, Buffer.of(0), sign(null, body, key)));
  return `-----BEGIN CERTIFICATE-----\n${whole.toString('base64').replace(/.{64}(?=.)/g, '$&\n')}\n-----END CERTIFICATE-----\n`;
}

/** Makes the key if there is none. One that cannot be read is never replaced, as the peers have pinned it. */
export function loadKey(dataDir: string): OwnKey {
  const path = join(dataDir, FILE);
  try {
    if (!existsSync(path)) {
      makeFolder(dataDir);
      createFile(path, generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }));
    }
    const pem = readFileSync(path, 'utf8');
    const key = createPrivateKey(pem);
    const publicKey = formatKey(createPublicKey(key));
    if (publicKey === undefined) throw new Error('not Ed25519');
    return { publicKey, key: pem, cert: certificateOf(key) };
  } catch (cause) {
    const code = errorCode(cause);
    if (code === undefined || code.startsWith('ERR_'))
      throw new Error(`${path} holds no Ed25519 key. Restore it, or remove it and give the peers the new key`, {
        cause,
      });
    throw new Error(`cannot use ${path}: ${fileProblem(cause)}`, { cause });
  }
}
