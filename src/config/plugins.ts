import { ConfigError, type ConfigNode, entriesOf } from './node';
import { childOf, type Options, type Values } from './option';
import { suggest } from './suggest';

/** What every source, format, filter and output declares. */
export interface Plugin<O extends Options = Options> {
  readonly summary: string;
  readonly options: O;
  /** Exactly one of these options must be given. */
  readonly oneOf?: readonly string[];
  /** Throws if options that are each valid do not go together. */
  check?(options: Values<O>): void;
}

/** Plugins by their `type`. Each is loaded only when a configuration names it. */
export type PluginTable<P> = Readonly<Record<string, () => Promise<P>>>;

/** Loads the plugin that `key` names in `node`. */
export async function loadPlugin<P>(
  table: PluginTable<P>,
  node: ConfigNode,
  key: string,
  fallback?: string,
): Promise<{ type: string; plugin: P }> {
  const child = childOf(node, key);
  const types = Object.keys(table);
  const type = child.kind === 'scalar' ? child.text.trim() : child.kind === 'empty' ? fallback : undefined;
  if (type === undefined) {
    const typed = [...entriesOf(node).keys()].find((name) => name !== key && suggest(name, [key]).startsWith('Did'));
    throw ConfigError.at(
      node,
      typed ? `unknown option "${typed}". Did you mean "${key}"?` : `"${key}" is missing. ${suggest('', types)}`,
    );
  }
  if (!Object.hasOwn(table, type)) {
    throw ConfigError.at({ ...child, path: node.path }, `unknown ${key} "${type}". ${suggest(type, types)}`);
  }
  return { type, plugin: await table[type]() };
}

export function checkPlugin(plugin: Plugin, values: Values<Options>): void {
  const { oneOf = [] } = plugin;
  const quoted = (names: readonly string[], word: string): string => names.map((name) => `"${name}"`).join(` ${word} `);
  const given = oneOf.filter((name) => values[name] !== undefined);
  if (given.length > 1) throw new Error(`${quoted(given, 'and')} do not go together. Give one of them.`);
  if (given.length === 0 && oneOf.length > 0)
    throw new Error(`"${oneOf[0]}" is missing. Give that, or else ${quoted(oneOf.slice(1), 'or')}.`);
  plugin.check?.(values);
}
