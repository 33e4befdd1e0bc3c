import type { ConfigNode } from '../config/node';
import { childOf, type Option, type Options } from '../config/option';
import { plain } from '../config/show';
import type { Configuration, OutputConfig, SourceConfig } from '../gateway/configuration';
import { DEFAULT_FORMAT, deliveryOptions, gatewayOptions, outputOptions, sourceOptions } from '../gateway/settings';
import { HttpError } from '../http/server';
import { choiceParameter } from './query';
import type { Call, Route } from './route';
import { arrayOf, BOOLEAN, described, mapOf, object, TEXT } from './schema';

/** As Fledge has it: every value is text. */
interface Item {
  readonly description: string;
  readonly type: string;
  readonly options?: readonly string[];
  readonly default: string;
  readonly value: string;
}

interface Category {
  readonly key: string;
  readonly description: string;
  readonly displayName: string;
  readonly parent?: string;
  readonly items: () => Record<string, Item>;
}

const MASK = '****';
const TYPES: [RegExp, string][] = [
  [/^true or false$/, 'boolean'],
  [/^integer(,|$)/, 'integer'],
  [/^number(,|$)/, 'float'],
  [/^(list|names|group|any value)/, 'JSON'],
];

const asText = (value: unknown): string => (typeof value === 'object' ? JSON.stringify(value) : `${value as string}`);

function itemOf(name: string, { declared }: Option<unknown>, parent: ConfigNode, effective: unknown): Item {
  const node = childOf(parent, name);
  const fallback = asText(declared.fallback ?? '');
  const choices = (declared.schema.anyOf as { enum?: unknown[] }[] | undefined)?.[0].enum;
  const nested = node.kind === 'list' || node.kind === 'map';
  const usual = nested ? 'JSON' : (TYPES.find(([pattern]) => pattern.test(declared.type))?.[1] ?? 'string');
  const type = declared.secret ? 'password' : choices ? 'enumeration' : usual;
  let value = node.kind === 'empty' ? fallback : asText(plain([node, [name], parent], MASK));
  // Fledge's types allow only one spelling, and no variable.
  if (/boolean|integer|float|enumeration/.test(type) && /string|number|boolean/.test(typeof effective))
    value = asText(effective);
  else if (type === 'password' && effective === '') value = '';
  const options = choices?.filter((choice) => typeof choice === 'string');
  return { description: declared.description, type, options, default: fallback, value };
}

const itemsOf = (options: Options, node: ConfigNode, values: object): Record<string, Item> =>
  Object.fromEntries(
    Object.entries(options).map(([name, option]) => [
      name,
      itemOf(name, option, node, (values as Record<string, unknown>)[name]),
    ]),
  );

function partItems(part: SourceConfig | OutputConfig, node: ConfigNode): Record<string, Item> {
  const fixed = (description: string, type: string, value: string, fallback = value): Item => ({
    description,
    type,
    default: fallback,
    value,
  });
  const shown = (key: string): string => asText(plain([childOf(node, key), [key]], MASK));
  const format = 'asset' in part ? part.format : undefined;
  const usualFormat = ('defaultFormat' in part.plugin && part.plugin.defaultFormat) || DEFAULT_FORMAT;
  const common =
    'asset' in part ? sourceOptions : { ...outputOptions, ...('connect' in part.plugin && deliveryOptions) };
  return {
    plugin: fixed(part.plugin.summary, 'string', part.type),
    ...(format && { format: fixed(format.summary, 'string', shown('format') || usualFormat, usualFormat) }),
    ...itemsOf({ ...part.plugin.options, ...format?.options, ...common }, node, part.options),
    filters: fixed('Its filters, in order', 'JSON', shown('filters') || '[]', '[]'),
  };
}

/** A part goes by its own name, as in Fledge. If that is taken it gets its kind added. */
function categoriesOf(configuration: Configuration): Category[] {
  const { root, sources, outputs } = configuration;
  const all: Category[] = [];
  const add = (name: string, description: string, items: Category['items'], parent?: string): void => {
    let key = name;
    while (all.some((other) => other.key === key)) key += ` (${parent})`;
    all.push({ key, description, displayName: name, parent, items });
  };
  add('General', 'The gateway', () => itemsOf(gatewayOptions, root, configuration));
  add('South', 'Sources', () => ({}));
  add('North', 'Outputs', () => ({}));
  for (const [parent, section, parts] of [
    ['South', 'sources', sources],
    ['North', 'outputs', outputs],
  ] as const) {
    for (const part of parts)
      add(part.name, part.plugin.summary, () => partItems(part, childOf(childOf(root, section), part.name)), parent);
  }
  for (const name of ['api', 'buffer'] as const) {
    const { description, fields = {} } = gatewayOptions[name].declared;
    add(name, description, () => itemsOf(fields, childOf(root, name), configuration[name]), 'General');
  }
  return all;
}

function categoryOf({ gateway, names }: Call): Category {
  const found = categoriesOf(gateway.configuration).find(({ key }) => key === names.category);
  if (!found) throw new HttpError(404, `No such Category found for ${names.category}`);
  return found;
}

const headOf = ({ key, description, displayName }: Category): object => ({ key, description, displayName });

function list({ gateway, query }: Call): unknown {
  const all = categoriesOf(gateway.configuration);
  const isTrue = (name: string): boolean => choiceParameter(query, name, ['false', 'true']) === 'true';
  const nested = (category: Category): object => ({
    ...headOf(category),
    children: all.filter(({ parent }) => parent === category.key).map(nested),
  });
  const chosen = query.get('root') ? all.filter(({ parent }) => (parent === undefined) === isTrue('root')) : all;
  return { categories: chosen.map(isTrue('children') ? nested : headOf) };
}

const HEAD = { key: TEXT, description: TEXT, displayName: TEXT };
const ITEM = object({ description: TEXT, type: TEXT, 'options?': arrayOf(TEXT), default: TEXT, value: TEXT });

export const categoryRoutes: Route[] = [
  {
    path: '/fledge/category',
    summary: 'The running configuration as categories: General, South, North, and one for each part.',
    query: {
      root: described('Only those without a parent, or only the others', BOOLEAN),
      children: described('Nests its children in each', BOOLEAN),
    },
    gives: object({ categories: arrayOf(object({ ...HEAD, 'children?': arrayOf({ type: 'object' }) })) }),
    answer: list,
  },
  {
    path: '/fledge/category/{category}',
    summary: 'Its items. Secrets read ****.',
    gives: mapOf(ITEM),
    answer: (call) => categoryOf(call).items(),
  },
  {
    path: '/fledge/category/{category}/children',
    summary: 'The categories under it.',
    gives: object({ categories: arrayOf(object(HEAD)) }),
    answer(call) {
      const { key } = categoryOf(call);
      const children = categoriesOf(call.gateway.configuration).filter(({ parent }) => parent === key);
      return { categories: children.map(headOf) };
    },
  },
  {
    path: '/fledge/category/{category}/{item}',
    summary: 'One item.',
    gives: ITEM,
    answer(call) {
      const [items, { category, item }] = [categoryOf(call).items(), call.names];
      if (!Object.hasOwn(items, item))
        throw new HttpError(404, `No detail found for ${item} in the category ${category}`);
      return items[item];
    },
  },
];
