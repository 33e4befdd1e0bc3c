import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import type { SecureContextOptions, Server, TLSSocket } from 'node:tls';
import type { Address } from './address';

/** PEM files. A listener with a `ca` demands a client certificate that it has signed. */
export interface TlsOptions extends Pick<SecureContextOptions, 'ca' | 'cert' | 'key' | 'passphrase'> {
  /** The name that the server's certificate must have, if not the one dialled. */
  readonly serverName?: string;
  /** False accepts any server. */
  readonly verify?: boolean;
  /** In place of `ca`: rejects unless the peer's chain is to be trusted. `host` is absent for a client. */
  readonly judge?: (chain: X509Certificate[], host?: string) => Promise<void>;
}

function chainOf(stream: TLSSocket): X509Certificate[] {
  const chain: X509Certificate[] = [];
  // A certificate that signed itself is its own issuer.
  for (
    let link = stream.getPeerCertificate(true);
    link?.raw && !chain.some(({ raw }) => raw.equals(link.raw));
    link = link.issuerCertificate
  )
    chain.push(new X509Certificate(link.raw));
  if (chain.length === 0) throw new Error('the peer has sent no certificate');
  return chain;
}

const HANDSHAKE_MS = 10_000;

export async function secure(raw: net.Socket, address: Address, options: TlsOptions): Promise<net.Socket> {
  const { connect } = await import('node:tls');
  const { serverName = 'host' in address ? address.host : 'localhost', verify = true, judge, ...files } = options;
  // RFC 6066, section 3: an IP address is checked against the certificate, but is not sent as a server name.
  const name = net.isIP(serverName) ? { host: serverName } : { servername: serverName };
  const stream = connect({ socket: raw, rejectUnauthorized: verify && !judge, ...name, ...files });
  await once(
    stream.on('error', () => {}),
    'secureConnect',
  );
  if (verify) await judge?.(chainOf(stream), serverName);
  return stream;
}

/** Gives a function that takes an accepted socket, and calls back if its handshake succeeds. */
export async function tlsAcceptor(
  options: TlsOptions,
): Promise<(raw: net.Socket, secured: (stream: net.Socket) => void) => void> {
  const server: Server = (await import('node:tls')).createServer({
    ...options,
    requestCert: options.ca !== undefined || options.judge !== undefined,
    rejectUnauthorized: options.judge === undefined,
    handshakeTimeout: HANDSHAKE_MS,
  });
  const waiting = new WeakMap<net.Socket, (stream: net.Socket) => void>();
  server.on('tlsClientError', (_, socket) => socket.destroy());
  const admit = async (stream: TLSSocket): Promise<void> => {
    // Node has no public way from a TLS socket to the one under it.
    const secured = waiting.get((stream as unknown as { _parent: net.Socket })._parent);
    await options.judge?.(chainOf(stream.on('error', () => {})));
    if (!stream.destroyed) secured?.(stream);
  };
  server.on('secureConnection', (stream) => void admit(stream).catch(() => stream.destroy()));
  return (raw, secured) => {
    waiting.set(raw, secured);
    server.emit('connection', raw);
  };
}
