import { once } from 'node:events';
import net from 'node:net';
import type { SecureContextOptions, Server } from 'node:tls';
import type { Address } from './address';

/** PEM files. A listener with a `ca` demands a client certificate that it has signed. */
export interface TlsOptions extends Pick<SecureContextOptions, 'ca' | 'cert' | 'key' | 'passphrase'> {
  /** The name that the server's certificate must have, if not the one dialled. */
  readonly serverName?: string;
  /** False accepts any server. */
  readonly verify?: boolean;
}

const HANDSHAKE_MS = 10_000;

export async function secure(raw: net.Socket, address: Address, options: TlsOptions): Promise<net.Socket> {
  const { connect } = await import('node:tls');
  const { serverName = 'host' in address ? address.host : 'localhost', verify = true, ...files } = options;
  // RFC 6066, section 3: an IP address is checked against the certificate, but is not sent as a server name.
  const name = net.isIP(serverName) ? { host: serverName } : { servername: serverName };
  const stream = connect({ socket: raw, rejectUnauthorized: verify, ...name, ...files });
  await once(
    stream.on('error', () => {}),
    'secureConnect',
  );
  return stream;
}

/** Gives a function that takes an accepted socket, and calls back if its handshake succeeds. */
export async function tlsAcceptor(
  options: TlsOptions,
): Promise<(raw: net.Socket, secured: (stream: net.Socket) => void) => void> {
  const server: Server = (await import('node:tls')).createServer({
    ...options,
    requestCert: options.ca !== undefined,
    handshakeTimeout: HANDSHAKE_MS,
  });
  const waiting = new WeakMap<net.Socket, (stream: net.Socket) => void>();
  server.on('tlsClientError', (_, socket) => socket.destroy());
  // Node has no public way from a TLS socket to the one under it.
  server.on('secureConnection', (stream) =>
    waiting.get((stream as unknown as { _parent: net.Socket })._parent)?.(stream),
  );
  return (raw, secured) => {
    waiting.set(raw, secured);
    server.emit('connection', raw);
  };
}
