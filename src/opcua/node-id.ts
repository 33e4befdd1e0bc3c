import type { NodeId } from 'node-opcua';
import type { Option } from '../config/option';
import { string } from '../config/types';
import { ua } from './library';

/** A node as a configuration names it. A namespace's index may change when its server restarts, and its URI does not. */
export interface NodeName {
  readonly text: string;
  readonly namespace: number | string;
  /** As `s=pump`. Absent for a browse name. */
  readonly identifier?: string;
  readonly browseName?: string;
}

/** OPC UA Part 6, section 5.1.12. */
const NODE_ID =
  /^(?:ns=(\d{1,5});|nsu=([^;]+);)?(i=\d{1,10}|s=.+|g=[\da-fA-F]{8}(?:-[\da-fA-F]{4}){3}-[\da-fA-F]{12}|b=[\w+/=]+)$/s;
const ESCAPED = /%(3B|25)/gi;

export function parseNodeName(given: string): NodeName {
  const text = given.trim();
  const [, index = 0, uri, identifier] = NODE_ID.exec(text) ?? [];
  if (identifier) return { text, identifier, namespace: uri?.replace(ESCAPED, decodeURIComponent) ?? Number(index) };
  const [, namespace, browseName] = /^(\d{1,5}):(.+)$/s.exec(text) ?? [];
  if (browseName) return { text, namespace: Number(namespace), browseName };
  throw new Error(
    `expected a node such as ns=2;s=Pump, nsu=URI;i=7 or 2:Pump, not "${text}". "tidegate browse" lists them.`,
  );
}

export function parseNodeId(text: string): NodeName {
  const name = parseNodeName(text);
  if (name.browseName) throw new Error('expected a node id such as ns=2;s=Pump, not a browse name.');
  return name;
}

export const nodeId = (description: string): Option<NodeName> => string(description).map(parseNodeId, 'node id');

/** Undefined if the server has no such namespace. A browse name is taken as the id that has its text. */
export function resolveNodeName(
  { namespace, identifier, browseName }: NodeName,
  namespaces: readonly string[],
): NodeId | undefined {
  const index = typeof namespace === 'number' ? namespace : namespaces.indexOf(namespace);
  const text = identifier ?? `s=${browseName}`;
  if (index < 0) return undefined;
  // The library's own parser stumbles over punctuation in a string.
  return text.startsWith('s=')
    ? new ua.NodeId(ua.NodeIdType.STRING, text.slice(2), index)
    : ua.coerceNodeId(`ns=${index};${text}`);
}

export function formatNodeId(id: NodeId, namespaces: readonly string[]): string {
  const identifier = id.toString().replace(/^ns=\d+;/, '');
  const uri = namespaces.at(id.namespace)?.replace(/[;%]/g, encodeURIComponent);
  return id.namespace === 0 ? identifier : uri ? `nsu=${uri};${identifier}` : `ns=${id.namespace};${identifier}`;
}
