import type { Duplex } from 'node:stream';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { formatKey, type OwnKey } from './key';

/**
 * Runs TLS 1.3 over `pipe`, with a certificate from each side, and resolves if the other has proved to hold `expected`.
 * No authority is asked and no date is read. Destroying `pipe` gives up.
 */
export function handshake(pipe: Duplex, calling: boolean, { key, cert }: OwnKey, expected: string): Promise<TLSSocket> {
  // Naming an authority keeps Node from loading the public ones.
  const options = { key, cert, ca: cert, minVersion: 'TLSv1.3', rejectUnauthorized: false } as const;
  return new Promise((resolve, reject) => {
    const fail = (cause: Error & { reason?: string }): void =>
      reject(new Error(`the TLS handshake failed: ${cause.reason ?? cause.message}`, { cause }));
    const judge = (secured: TLSSocket): void => {
      secured.on('error', fail);
      let shown: string | undefined;
      try {
        const certificate = secured.getPeerX509Certificate();
        shown = certificate && formatKey(certificate.publicKey);
      } catch {
        // A key of a kind that Node cannot read is not the expected one either.
      }
      if (shown === expected) resolve(secured);
      else
        reject(new Error(`it has ${shown ? `the key ${shown}` : 'no valid key'}, which is not the one listed for it`));
    };
    pipe.once('close', () => reject(new Error('the link ended during the handshake')));
    if (calling) {
      const secured: TLSSocket = connect({ ...options, socket: pipe }, () => judge(secured)).on('error', fail);
    } else {
      // Each server has ticket keys of its own, so no session can be resumed.
      createServer({ ...options, requestCert: true }, judge)
        .on('tlsClientError', fail)
        .emit('connection', pipe);
    }
  });
}
