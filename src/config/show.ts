import { stringify } from 'yaml';
import type { ConfigNode } from './node';
import { secretNodes } from './option';

const MASK = '********';

/** A URL may carry a password before its host, and a token in its query. */
const maskUrl = (text: string): string =>
  text.includes('://') ? text.replace(/(?<=:\/\/).*@/s, `${MASK}@`).replace(/\?.*/s, `?${MASK}`) : text;

function plain(node: ConfigNode): unknown {
  if (node.kind === 'empty') return '';
  if (secretNodes.has(node)) return MASK;
  if (node.kind === 'scalar') return maskUrl(node.written ?? node.text);
  if (node.kind === 'list') return node.items.map(plain);
  // Some platforms take an access token as the user name, with no password.
  const isToken = (key: string): boolean => key === 'username' && !node.entries.has('password');
  return new Map(Array.from(node.entries, ([key, child]) => [key, isToken(key) ? MASK : plain(child)]));
}

/** A configuration that has been read without a mistake, as YAML with no secrets. Variables are shown by name. */
export const showConfig = (root: ConfigNode): string =>
  stringify(plain(root), { schema: 'failsafe', lineWidth: 0 }).replaceAll(`"${MASK}"`, MASK);
