import type { CertificateStore } from '../certificates/store';
import { HttpError } from '../http/server';
import { messageOf } from '../log/printable';
import type { Call, Route } from './route';
import { arrayOf, BOOLEAN, described, object, TEXT, WHOLE, words } from './schema';

type Commands = typeof import('../certificates/commands');

const MOST_FILES = 16;

async function open({ gateway }: Call): Promise<[Commands, CertificateStore]> {
  const { CertificateStore } = await import('../certificates/store');
  return [await import('../certificates/commands'), new CertificateStore(gateway.configuration.dataDir)];
}

/** A route that does what `tidegate cert` does, and answers with what that would print. */
function action(
  route: Pick<Route, 'method' | 'path' | 'summary' | 'body'>,
  work: (commands: Commands, store: CertificateStore, call: Call) => Promise<string[]>,
): Route {
  return {
    ...route,
    access: 'login',
    gives: object({ message: TEXT }),
    async answer(call) {
      const lines = await work(...(await open(call)), call).catch((error: unknown) => {
        throw new HttpError(400, messageOf(error));
      });
      call.gateway.runtime.logs.always('api', `certificates: ${lines.join(' ')}`);
      return { message: lines.join('\n') };
    },
  };
}

const noPassword = (): Promise<string> => Promise.reject(new Error('it is locked. Give its password'));

const verb =
  (name: string): Parameters<typeof action>[1] =>
  ({ certificateCommand }, store, { names }) =>
    certificateCommand(store, [name, names.id], noPassword);

const SUMMARY = { fingerprint: TEXT, subject: TEXT, authority: BOOLEAN, until: TEXT, hosts: arrayOf(TEXT) };

export const certificateRoutes: Route[] = [
  {
    path: '/tidegate/certificates',
    summary: 'What the certificate store holds. No key is ever given out.',
    gives: object({
      own: arrayOf(object({ name: TEXT, ...SUMMARY, 'advice?': TEXT })),
      peers: arrayOf(object({ shelf: words('trusted', 'rejected', 'unknown'), ...SUMMARY })),
      revoked: arrayOf(object({ fingerprint: TEXT, issuer: TEXT, count: WHOLE })),
    }),
    answer: (call) => open(call).then(([{ inventory }, store]) => inventory(store)),
  },
  action(
    {
      method: 'POST',
      path: '/tidegate/certificates',
      summary: "Imports certificates as trusted, revocation lists, or a certificate with its key as the gateway's own.",
      body: object({
        files: arrayOf(object({ name: TEXT, content: described('PEM, DER or PKCS #12, in base64', TEXT) })),
        'password?': described('For a locked file', TEXT),
        'name?': described('For a certificate with its key. By default gateway', TEXT),
      }),
    },
    async ({ importFiles }, store, { body }) => {
      const { files, password, name } = body as { files: Record<string, string>[]; password?: string; name?: string };
      if (files.length > MOST_FILES) throw new Error(`at most ${MOST_FILES} files can be imported at once.`);
      const uploads = files.map((file) => [file.name, () => Buffer.from(file.content, 'base64')] as const);
      return importFiles(store, uploads, name || undefined, password ? () => Promise.resolve(password) : noPassword);
    },
  ),
  {
    path: '/tidegate/certificates/{id}',
    summary: "A certificate as PEM, by its fingerprint, or by its name if it is the gateway's own.",
    gives: 'application/x-pem-file',
    async answer(call) {
      const [{ findCertificate }, store] = await open(call);
      // Asking for the gateway's own would make it, and this route changes nothing.
      const absent = call.names.id === 'gateway' && !store.identities().has('gateway');
      const found = absent ? undefined : await findCertificate(store, [call.names.id]).catch(() => undefined);
      if (!found) throw new HttpError(404, 'the store has no such certificate');
      await call.stream({ 'Content-Type': 'application/x-pem-file' })(found.toString());
    },
  },
  action({ method: 'POST', path: '/tidegate/certificates/{id}/trust', summary: 'Lets that peer in.' }, verb('trust')),
  action({ method: 'POST', path: '/tidegate/certificates/{id}/reject', summary: 'Keeps it out.' }, verb('reject')),
  action(
    { method: 'DELETE', path: '/tidegate/certificates/{id}', summary: 'Removes it from the store.' },
    verb('remove'),
  ),
];
