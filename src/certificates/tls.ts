import type { Session } from '../net/session';
import type { TlsOptions } from '../net/tls';
import { inStore, type TlsSettings } from './options';

/** Options for the socket layer, with what the settings want from the store filled in. */
export async function tlsOptions(settings: TlsSettings, { dataDir, scope, log }: Session): Promise<TlsOptions> {
  const { ca, cert, ...rest } = settings;
  if (!inStore(ca) && !inStore(cert)) return { ...rest, ca, cert };
  const store = new (await import('./store')).CertificateStore(dataDir);
  const identity = inStore(cert) ? await store.identity(cert.store) : undefined;
  const judge: TlsOptions['judge'] = (chain, host) =>
    store.judge(chain, scope.clock, { host }).catch((error: Error) => {
      // A client's own failure is reported by its part. Nobody else would report a listener's.
      if (host === undefined) log.warn(`refused a client: ${error.message}`);
      throw error;
    });
  return {
    ...rest,
    ...(identity
      ? { cert: identity.chain.join(''), key: identity.key.export({ type: 'pkcs8', format: 'pem' }) }
      : { cert: cert as Buffer | undefined }),
    ...(inStore(ca) ? { judge } : { ca }),
  };
}
