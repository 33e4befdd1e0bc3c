import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import type { Configuration } from '../gateway/configuration';
import { HttpError } from '../http/server';
import { classifyAddress } from '../net/address';

const AUTHORITY = /^(?:\[([\da-f:.]+)(?:%[\w%.-]+)?\]|([\w.-]+?)\.?)(?::\d*)?$/i;

function isOurs(host: string, { api, name, remote }: Configuration): boolean {
  const { listen, hosts = [] } = api;
  // No browser speaks to a Unix socket.
  if ('path' in listen || hosts.includes(host)) return true;
  // An address cannot be made to point here later, as a name can. Off loopback it may be a router's, that forwards.
  if (isIP(host))
    return classifyAddress(listen) !== 'loopback' || /loopback|unspecified/.test(classifyAddress({ host, port: 0 }));
  const byProxy = remote
    ? ['', ...remote.services.keys()].map((it) => `${it && `${it}.`}${name}.${remote.domain}`)
    : [];
  const names = ['localhost', listen.host, hostname(), `${hostname().split('.')[0]}.local`, name, ...byProxy];
  return names.some((each) => each.toLowerCase() === host);
}

/**
 * Refuses what a page from another site has had a browser send. Its Origin gives that away, unless the site has pointed
 * its own name at this machine, and then Host does.
 */
export function refuseForeign({ headers: { host, origin } }: IncomingMessage, configuration: Configuration): void {
  const [, v6, plain] = AUTHORITY.exec(host?.toLowerCase() ?? 'localhost') ?? [];
  if (!isOurs(v6 ?? plain ?? '', configuration))
    throw new HttpError(403, 'the gateway does not go by that name. Use its address, or add the name to "api.hosts"');
  if (origin === undefined) return;
  const from = URL.parse(origin);
  const same = from && from.host === URL.parse(`${from.protocol}//${host ?? ''}`)?.host;
  // A reverse proxy may have changed Host.
  if (!same && !(from && configuration.api.hosts?.includes(from.hostname)))
    throw new HttpError(403, 'pages from another origin may not use this API');
}
