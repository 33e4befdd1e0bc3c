import { stringify } from 'yaml';
import type { ConfigNode, Visit } from './node';
import { secretNodes } from './option';

const MASK = '********';

/** The web's own schemes are read with any number of slashes. */
const URL_START = /^(.*?(?::\/\/|\b(?:https?|wss?):(?!\s)\/*))(.*)$/is;

/** A URL may carry a password before its host, and a token in its query. */
export function maskUrl(text: string, mask: string): string {
  const [, start, rest] = URL_START.exec(text) ?? [];
  if (!start) return text;
  // Either the password has a ?, or the query has an @.
  if (rest.slice(0, rest.lastIndexOf('@') + 1).includes('?')) return start + mask;
  return start + rest.replace(/^.*@/s, `${mask}@`).replace(/\?.*/s, `?${mask}`);
}

/** A scalar of a configuration that has been read without a mistake, with `mask` for any secret in it. */
export function masked([node, keys, parent]: Visit, mask: string): string {
  if (node.kind !== 'scalar') return '';
  // Some platforms take an access token as the user name, with no password.
  const isToken = keys.at(-1) === 'username' && parent?.kind === 'map' && !parent.entries.has('password');
  return secretNodes.has(node) || isToken ? mask : maskUrl(node.written ?? node.text, mask);
}

/** The same of any node, as text in arrays and objects. Variables are shown by name. */
export function plain(visit: Visit, mask: string): unknown {
  const [node] = visit;
  if (node.kind === 'list') return node.items.map((item) => plain([item, [null], node], mask));
  if (node.kind !== 'map') return masked(visit, mask);
  return Object.fromEntries(Array.from(node.entries, ([key, child]) => [key, plain([child, [key], node], mask)]));
}

export const showConfig = (root: ConfigNode): string =>
  stringify(plain([root, []], MASK), { schema: 'failsafe', lineWidth: 0 }).replaceAll(`"${MASK}"`, MASK);
