import type { Option } from '../config/option';
import { boolean, file, group, name, string } from '../config/types';
import type { TlsOptions } from '../net/tls';

/** In place of a file: `store`, or `store:NAME` for one of the gateway's other certificates. */
export interface InStore {
  readonly store: string;
}

export function fileOrStore(description: string): Option<Buffer | InStore> {
  const content = file(description);
  return name(description).map((text, node) => {
    const match = /^store(?::([\w-]+))?$/.exec(text);
    return match ? { store: match[1] ?? 'gateway' } : content.parse(node);
  }, 'file or `store`');
}

export const inStore = (value: unknown): value is InStore =>
  typeof value === 'object' && value !== null && 'store' in value;

export interface TlsSettings extends Omit<TlsOptions, 'ca' | 'cert' | 'judge'> {
  readonly ca?: Buffer | InStore;
  readonly cert?: Buffer | InStore;
}

/** Loads the files as a connection would, so that `check` finds a wrong key and not the first connection. */
function usable(settings: TlsSettings): TlsSettings {
  const { key, passphrase } = settings;
  const [ca, cert] = [settings.ca, settings.cert].map((value) => (inStore(value) ? undefined : value));
  if ((cert === undefined) !== (key === undefined))
    throw new Error(
      inStore(settings.cert)
        ? 'the store has the key, so leave "key" out.'
        : '"cert" and "key" go together: give both.',
    );
  if (ca && !ca.includes('-----BEGIN CERTIFICATE-----'))
    throw new Error('"ca" holds no PEM certificate. Other kinds of file can be imported with "tidegate cert".');
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- options are read synchronously
    (require('node:tls') as typeof import('node:tls')).createSecureContext({ ca, cert, key, passphrase });
  } catch (error) {
    const reason = (error as { reason?: string }).reason ?? (error as Error).message;
    throw new Error(`cannot use "cert" with "key" (${reason}). Both must be PEM and belong together.`, {
      cause: error,
    });
  }
  return settings;
}

const keyOptions = {
  key: file('Its private key').optional(),
  passphrase: string('Unlocks the key').secret().optional(),
};

export const clientTls: Option<TlsSettings | undefined> = group(
  '[Certificates](certificates.md) for an encrypted connection',
  {
    ca: fileOrStore('The authority that signed the server certificate, in place of the public ones').optional(),
    cert: fileOrStore('Our certificate, if the server asks for one').optional(),
    ...keyOptions,
    serverName: name('The name in the server certificate, if it is not the one in the URL').optional(),
    verify: boolean('False accepts any server, an impostor too').default(true),
  },
)
  .map(usable)
  .optional();

export const serverTls: Option<TlsSettings | undefined> = group(
  '[Certificates](certificates.md) for an encrypted listener',
  {
    cert: fileOrStore("This server's certificate"),
    ...keyOptions,
    ca: fileOrStore('Lets in only clients with a certificate that this authority has signed').optional(),
  },
)
  .map(usable)
  .optional();
