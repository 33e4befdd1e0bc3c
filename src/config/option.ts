import { ConfigError, type ConfigNode, entriesOf, pathTo } from './node';
import { suggest } from './suggest';

export type JsonSchema = Record<string, unknown>;

interface Declaration<T> {
  /** The type as the docs name it. */
  readonly type: string;
  readonly description: string;
  readonly schema: JsonSchema;
  /** Throws a plain Error to say what is wrong with the node. */
  readonly read: (node: ConfigNode) => T;
  /** The options of a nested group. */
  readonly fields?: Options;
  /** The default, as a user would write it. */
  readonly fallback?: Written;
  readonly optional?: boolean;
  readonly secret?: boolean;
}

type Written = string | number | boolean | readonly never[] | Record<string, never>;

/** The nodes that a secret option has read. */
export const secretNodes = new WeakSet<ConfigNode>();

/** One setting. Validation, the docs' tables and the JSON Schema all come from its declaration. */
export class Option<T> {
  constructor(readonly declared: Declaration<T>) {}

  get required(): boolean {
    return this.declared.fallback === undefined && !this.declared.optional;
  }

  default(fallback: Written): Option<T> {
    return new Option({ ...this.declared, fallback });
  }

  optional(): Option<T | undefined> {
    return new Option<T | undefined>({ ...this.declared, optional: true });
  }

  /** Marks a value that must never be shown. */
  secret(): Option<T> {
    return new Option({ ...this.declared, secret: true });
  }

  /** Converts or checks the value further. What `convert` throws is reported at the option's place. */
  map<U>(convert: (value: T, node: ConfigNode) => U, type = this.declared.type): Option<U> {
    return new Option({ ...this.declared, type, read: (node) => convert(this.declared.read(node), node) });
  }

  parse(given: ConfigNode): T {
    const { fallback, optional, secret, read } = this.declared;
    if (secret) secretNodes.add(given);
    let node = given;
    if (node.kind === 'empty') {
      if (optional) return undefined as T;
      if (fallback === undefined) throw ConfigError.at(node, 'needs a value.');
      if (typeof fallback !== 'object') node = { ...node, kind: 'scalar', text: String(fallback) };
    }
    return reportAt(node, () => read(node));
  }
}

export type Options = Readonly<Record<string, Option<unknown>>>;
export type Values<O extends Options> = { -readonly [K in keyof O]: O[K] extends Option<infer T> ? T : never };

/** Gives the place of `node` to whatever `check` throws. */
export function reportAt<T>(node: ConfigNode, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof ConfigError ? error : ConfigError.at(node, (error as Error).message);
  }
}

/** The node under `key`, or an empty one in its place. */
export function childOf(parent: ConfigNode, key: string): ConfigNode {
  const { file, line, path } = parent;
  return entriesOf(parent).get(key) ?? { kind: 'empty', file, line, path: pathTo(path, key) };
}

/** `elsewhere` has advice for names that are valid in another setting. */
export function parseOptions<O extends Options>(
  options: O,
  node: ConfigNode,
  elsewhere?: ReadonlyMap<string, string>,
): Values<O> {
  const entries = entriesOf(node);
  const names = Object.keys(options);
  const unknown = [...entries].filter(([key]) => !Object.hasOwn(options, key));
  const values: Record<string, unknown> = {};
  ConfigError.collect([
    ...unknown.map(([key, child]) => () => {
      const place = { ...child, path: node.path };
      const advice = suggest(key, names);
      // "password:abc", and inside braces the rest of "password: a,bc", both arrive here as a name.
      const stray =
        child.kind === 'empty' && !advice.startsWith('Did') && names.some((name) => options[name].declared.secret);
      if (stray || key.includes(':')) {
        throw ConfigError.at(place, 'a name has no value. A colon needs a space after it, and a comma needs quotes.');
      }
      throw ConfigError.at(place, `unknown option "${key}". ${elsewhere?.get(key) ?? advice}`);
    }),
    ...names.map((name) => () => {
      const option = options[name];
      const given = entries.get(name);
      // YAML takes the rest of "password: #abc" for a comment, and the default must not quietly stand in for it.
      if (
        given?.kind === 'empty' &&
        option.declared.type.startsWith('text') &&
        (option.declared.secret || given.commented)
      ) {
        throw ConfigError.at(given, 'has no value. Put one that starts with # or & in quotes.');
      }
      if (given || !option.required) values[name] = option.parse(childOf(node, name));
      // A misspelt name is the likelier story, and has been told.
      else if (unknown.length === 0)
        throw ConfigError.at(node, `"${name}" is missing. ${option.declared.description}.`);
    }),
  ]);
  return values as Values<O>;
}

export function schemaOf(options: Options): JsonSchema {
  const entries = Object.entries(options);
  const describe = ({ declared: { schema, description, fallback, secret } }: Option<unknown>): JsonSchema => ({
    description,
    ...schema,
    ...(fallback !== undefined && { default: fallback }),
    ...(secret && { writeOnly: true }),
  });
  return {
    type: 'object',
    properties: Object.fromEntries(entries.map(([name, option]) => [name, describe(option)])),
    required: entries.filter(([, option]) => option.required).map(([name]) => name),
    additionalProperties: false,
  };
}
