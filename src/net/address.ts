import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** `host` is a name, or an IP address without brackets. */
export interface HostPort {
  readonly host: string;
  readonly port: number;
}

export type Address = HostPort | { readonly path: string };

export type AddressClass =
  'unspecified' | 'loopback' | 'private' | 'link-local' | 'multicast' | 'broadcast' | 'reserved' | 'public' | 'name';

/** unix(7): sun_path holds 108 bytes, with the closing NUL. Longer paths would be cut short without a word. */
export const LONGEST_PATH = 107;
const HOST_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d+))?$/;
const HOST_NAME = /^(?![\d.]+$)[\w-]+(\.[\w-]+)*\.?$/;

const CLASS_OF_RANGE: Partial<Record<string, AddressClass>> = {
  unspecified: 'unspecified',
  loopback: 'loopback',
  private: 'private',
  carrierGradeNat: 'private',
  uniqueLocal: 'private',
  deprecatedSiteLocal: 'private',
  linkLocal: 'link-local',
  multicast: 'multicast',
  broadcast: 'broadcast',
  reserved: 'reserved',
};

/** Reads `host:port`, `[IPv6]:port`, a lone port (on loopback), or the path of a Unix socket. */
export function parseAddress(text: string, defaultPort?: number): Address {
  if (text.startsWith('/')) return unixAddress(text);
  if (isIP(text) === 6 && defaultPort !== undefined) return { host: text, port: defaultPort };
  const [, v6, plain, digits] = HOST_PORT.exec(/^\d+$/.test(text) ? `127.0.0.1:${text}` : text) ?? [];
  const host = v6 ?? plain ?? '';
  if (v6 === undefined ? isIP(host) !== 4 && !HOST_NAME.test(host) : isIP(v6) !== 6) {
    throw new Error(`"${text}" is not an address. Write 127.0.0.1:8081, [::1]:8081 or name:8081.`);
  }
  const port = digits === undefined ? defaultPort : Number(digits);
  if (port === undefined) throw new Error(`"${text}" has no port. Write ${text}:PORT.`);
  if (port > 65535) throw new Error(`a port is at most 65535, not ${digits}.`);
  return { host, port };
}

function unixAddress(path: string): Address {
  if (Buffer.byteLength(path) > LONGEST_PATH)
    throw new Error(`a socket's path is at most ${LONGEST_PATH} bytes: ${path}`);
  return { path };
}

/** IPv6 is printed in the short form of RFC 5952. */
export function formatAddress(address: Address): string {
  if ('path' in address) return address.path;
  const { host, port } = address;
  if (isIP(host) !== 6) return `${host}:${port}`;
  const [bare, zone] = host.split('%');
  const ip = ipaddr.process(bare).toString();
  return isIP(ip) === 4 ? `${ip}:${port}` : `[${ip}${zone ? `%${zone}` : ''}]:${port}`;
}

/** An IPv4 address mapped into IPv6 is classed as itself. Unix sockets and `localhost` are loopback. */
export function classifyAddress(address: Address): AddressClass {
  if ('path' in address || address.host.toLowerCase() === 'localhost') return 'loopback';
  if (!isIP(address.host)) return 'name';
  return CLASS_OF_RANGE[ipaddr.process(address.host.split('%')[0]).range()] ?? 'public';
}

export function credentialsOf(url: URL): { username?: string; password?: string } {
  try {
    return {
      username: decodeURIComponent(url.username) || undefined,
      password: decodeURIComponent(url.password) || undefined,
    };
  } catch (cause) {
    throw new Error('in a URL, write a % of the user name or password as %25.', { cause });
  }
}
