/** A service of a named endpoint. Without an `instance`, the first of that name to answer will do. */
export interface RemoteAddress {
  readonly name: string;
  readonly domain: string;
  readonly service: string;
  readonly instance?: string;
}

export const LONGEST_NAME = 64;
const WORD = /^[\w.-]{1,64}$/;
const ADDRESS = /^(.+)@([^@/#]+)(?:\/([^@/#]+))?(?:#([\da-f]+))?$/;

/** For a domain or a service. */
export function checkWord(text: string): string {
  if (!WORD.test(text)) throw new Error(`"${text}" must be 1 to 64 letters, digits, dots, dashes or underscores.`);
  return text;
}

export function checkName(text: string): string {
  if (text === '' || text.length > LONGEST_NAME || /\p{C}/u.test(text))
    throw new Error(`a name for remote access has 1 to ${LONGEST_NAME} printable characters, unlike "${text}".`);
  return text;
}

/** Reads `name@domain/service`, with `#instance` after it if wanted. */
export function parseRemoteAddress(text: string, defaultService?: string): RemoteAddress {
  const [, name, domain, service = defaultService, instance] = ADDRESS.exec(text) ?? [];
  if (name === undefined || service === undefined)
    throw new Error(`expected NAME@DOMAIN/SERVICE, such as pump-house@plant/api, not "${text}".`);
  return { name, domain, service, instance };
}

/** A service asked for by the port that it has on the far machine. No configured name can start like this. */
export const byPort = (port: number): string => `:${port}`;

/** Reads what a program gave a proxy: `service.name.domain`, `name.domain` with a port, or the address itself. */
export function addressOfHost(host: string, port: number, domain: string, peers: readonly string[]): RemoteAddress {
  if (host.includes('@')) return parseRemoteAddress(host, byPort(port));
  const given = host.toLowerCase().replace(/\.$/, '');
  // With peers "a.b" and "b", the host a.b.plant is the first of them.
  for (const name of peers.toSorted((a, b) => b.length - a.length)) {
    const ending = `${name}.${domain}`.toLowerCase();
    if (given === ending) return { name, domain, service: byPort(port) };
    if (given.endsWith(`.${ending}`)) return { name, domain, service: given.slice(0, -ending.length - 1) };
  }
  throw new Error(`"${host}" is no listed peer. Write SERVICE.NAME.${domain}, and have the proxy look names up`);
}
