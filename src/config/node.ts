/** Where something stands in the configuration. */
export interface Place {
  readonly file: string;
  /** 0 if the configuration did not come from text. */
  readonly line: number;
  /** As `sources.meter.baud`. */
  readonly path: string;
}

/** A piece of configuration. Scalars stay text until an option reads them, so quoting one never changes its meaning. */
export type ConfigNode = Place &
  (
    | {
        readonly kind: 'scalar';
        readonly text: string;
        /** With its variables not expanded. */ readonly written?: string;
        readonly quoted?: boolean;
        /** Where it starts and ends in the text. An alias has the range of what it stands for. */
        readonly range?: readonly [number, number];
        /** Throws unless it may name this file as code to run. */
        readonly checkModule?: (path: string) => void;
      }
    | { readonly kind: 'list'; readonly items: readonly ConfigNode[] }
    | { readonly kind: 'map'; readonly entries: ReadonlyMap<string, ConfigNode> }
    | { readonly kind: 'empty'; readonly commented?: boolean }
  );

export type ScalarNode = Extract<ConfigNode, { kind: 'scalar' }>;

/** One or more mistakes in a configuration, a line each. */
export class ConfigError extends Error {
  override name = 'ConfigError';

  static at({ file, line, path }: Place, problem: string): ConfigError {
    return new ConfigError(`${file}${line > 0 ? `:${line}` : ''}: ${path ? `${path}: ` : ''}${problem}`);
  }

  /** Runs every step, so that one try shows the user all of their mistakes. */
  static collect<T>(steps: Iterable<() => T>): T[] {
    const problems: string[] = [];
    const results: T[] = [];
    for (const step of steps) {
      try {
        results.push(step());
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        problems.push(error.message);
      }
    }
    if (problems.length > 0) throw new ConfigError(problems.join('\n'));
    return results;
  }
}

export const pathTo = (parent: string, key: string): string => (parent ? `${parent}.${key}` : key);

export function entriesOf(node: ConfigNode): ReadonlyMap<string, ConfigNode> {
  if (node.kind === 'map') return node.entries;
  if (node.kind === 'empty') return new Map();
  const hint = node.kind === 'list' ? ', not a list' : '. A colon needs a space after it';
  throw ConfigError.at(node, `expected "name: value" pairs${hint}.`);
}

/** Equal for two nodes that say the same, wherever they stand and in whatever order their keys are. */
export function fingerprint(node: ConfigNode): string {
  if (node.kind === 'scalar') return JSON.stringify(node.text);
  if (node.kind === 'list') return `[${node.items.map(fingerprint).join()}]`;
  const entries = Array.from(entriesOf(node), ([key, child]) => `${JSON.stringify(key)}:${fingerprint(child)}`);
  return `{${entries.sort().join()}}`;
}

/** A node, with the keys that lead to it and the map or list that it is in. A list's items have the key `null`. */
export type Visit = readonly [node: ConfigNode, keys: readonly (string | null)[], parent?: ConfigNode];

export function* walk(...visit: Visit): Generator<Visit> {
  const [node, keys] = visit;
  yield visit;
  if (node.kind === 'list') for (const item of node.items) yield* walk(item, [...keys, null], node);
  if (node.kind === 'map') for (const [key, child] of node.entries) yield* walk(child, [...keys, key], node);
}
