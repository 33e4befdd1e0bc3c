import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** A range of IP addresses. */
export interface Prefix {
  /** An IPv4 address mapped into IPv6 counts as itself. */
  contains(host: string): boolean;
}

/** Reads CIDR, or a lone address. */
export function parsePrefix(given: string): Prefix {
  const [, host = '', length] = /^([^/%]+)(?:\/(\d+))?$/.exec(given.trim()) ?? [];
  const most = isIP(host) === 4 ? 32 : 128;
  const bits = Number(length ?? most);
  if (!isIP(host) || bits > most)
    throw new Error(`expected an address or a range, such as 192.168.1.0/24 or fd00::/8, not "${given}".`);
  const base = ipaddr.parse(host);
  return {
    contains(other) {
      if (!isIP(other)) return false;
      const [bare] = other.split('%');
      const address = most === 32 ? ipaddr.process(bare) : ipaddr.parse(bare);
      return address.kind() === base.kind() && address.match(base, bits);
    },
  };
}
