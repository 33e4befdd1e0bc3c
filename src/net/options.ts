import type { Option } from '../config/option';
import { boolean, file, group, list, name, string } from '../config/types';
import { type Address, parseAddress } from './address';
import type { TlsOptions } from './tls';
import { parsePrefix, type Prefix } from './prefix';

export function address(description: string): Option<Address> {
  return string(description).map((text) => parseAddress(text.trim()), 'HOST:PORT');
}

/** Loads the files as a connection would, so that `check` finds a wrong key and not the first connection. */
function usable(options: TlsOptions): TlsOptions {
  const { ca, cert, key } = options;
  if ((cert === undefined) !== (key === undefined)) throw new Error('"cert" and "key" go together: give both.');
  if (ca && !ca.includes('-----BEGIN CERTIFICATE-----')) throw new Error('"ca" holds no PEM certificate.');
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- options are read synchronously
    (require('node:tls') as typeof import('node:tls')).createSecureContext(options);
  } catch (error) {
    const reason = (error as { reason?: string }).reason ?? (error as Error).message;
    throw new Error(`cannot use "cert" with "key" (${reason}). Both must be PEM and belong together.`, {
      cause: error,
    });
  }
  return options;
}

export const clientTls: Option<TlsOptions | undefined> = group('Certificates for an encrypted connection', {
  ca: file('The authority that signed the server certificate, in place of the public ones').optional(),
  cert: file('Our certificate, if the server asks for one').optional(),
  key: file('Its private key').optional(),
  passphrase: string('Unlocks the key').secret().optional(),
  serverName: name('The name in the server certificate, if it is not the one in the URL').optional(),
  verify: boolean('False accepts any server, an impostor too').default(true),
})
  .map(usable)
  .optional();

export const serverTls: Option<TlsOptions | undefined> = group('Certificates for an encrypted listener', {
  cert: file("This server's certificate"),
  key: file('Its private key'),
  passphrase: string('Unlocks the key').secret().optional(),
  ca: file('Lets in only clients with a certificate that this authority has signed').optional(),
})
  .map(usable)
  .optional();

export const prefix = (description: string): Option<Prefix> => string(description).map(parsePrefix, 'CIDR');

export const allow: Option<Prefix[] | undefined> = list('Only these addresses may connect', prefix('A range'), {
  min: 1,
}).optional();
