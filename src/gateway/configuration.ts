import { crc32 } from 'node:zlib';
import { ConfigError, type ConfigNode, entriesOf, fingerprint } from '../config/node';
import { childOf, Option, type Options, parseOptions, reportAt, type Values } from '../config/option';
import { checkPlugin, loadPlugin, type Plugin, type PluginTable } from '../config/plugins';
import type { Pattern } from '../config/pattern';
import { filters } from '../filters';
import type { Step } from '../filters/chain';
import type { Filter } from '../filters/filter';
import { formats } from '../formats';
import type { Decoder, Format, Sink } from '../formats/format';
import { outputs } from '../outputs';
import type { LiveOutput, Output } from '../outputs/output';
import { sources } from '../sources';
import type { Source } from '../sources/source';
import { ConfigFile } from './config-file';
import { checkAcrossSections } from './cross-checks';
import {
  DEFAULT_FORMAT,
  defaultDataDir,
  defaultName,
  deliveryOptions,
  filterOptions,
  gatewayOptions,
  outputOptions,
  sourceOptions,
} from './settings';

interface PartConfig<P> {
  readonly name: string;
  readonly type: string;
  readonly enabled: boolean;
  readonly plugin: P;
  readonly options: Values<Options>;
  readonly steps: readonly Step[];
  /** Equal for two configurations of a part that say the same. */
  readonly fingerprint: string;
}

export interface SourceConfig extends PartConfig<Source> {
  readonly asset: string;
  readonly givenAsset?: string;
  readonly format?: Format;
  readonly createDecoder?: (sink: Sink) => Decoder;
}

export interface OutputConfig extends PartConfig<Output | LiveOutput> {
  readonly liveFirst: boolean;
  /** Its connections go by the uplinks. */
  readonly routed: boolean;
  readonly peers: readonly string[];
}

/** A configuration that has been checked, with the plugins it names loaded. */
export interface Configuration extends Values<typeof gatewayOptions> {
  readonly name: string;
  readonly dataDir: string;
  readonly sources: readonly SourceConfig[];
  readonly outputs: readonly OutputConfig[];
  /** What it was read from. */
  readonly root: ConfigNode;
  readonly file?: ConfigFile;
}

/** Plugins of your own, by the `type` or `format` that names them. */
export interface Plugins {
  readonly sources?: Readonly<Record<string, Source>>;
  readonly formats?: Readonly<Record<string, Format>>;
  readonly filters?: Readonly<Record<string, Filter>>;
  readonly outputs?: Readonly<Record<string, Output>>;
}

const MOST_PARTS = 256;
const FORMAT_ADVICE = new Map(['columns', 'header', 'separator'].map((name) => [name, 'It needs "format: csv".']));

/** A key that is read apart from the options beside it. */
const readElsewhere = new Option({ type: '', description: '', schema: {}, read: () => undefined, optional: true });

function extend<P>(table: PluginTable<P>, own: Readonly<Record<string, P>> = {}): PluginTable<P> {
  return {
    ...table,
    ...Object.fromEntries(Object.entries(own).map(([type, plugin]) => [type, () => Promise.resolve(plugin)])),
  };
}

/** Like ConfigError.collect, for steps that load plugins. */
async function collect<const T extends readonly unknown[]>(
  work: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  const results = await Promise.allSettled(work as readonly unknown[]);
  const steps = results.map((result) => () => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
  return ConfigError.collect(steps) as { -readonly [K in keyof T]: Awaited<T[K]> };
}

/** Reads the options of `plugins`, which stand side by side in `node` with the `common` ones and the `other` keys. */
function parsePart<C extends Options>(
  node: ConfigNode,
  common: C,
  plugins: readonly Plugin[],
  other: readonly string[],
): Values<C> {
  const own = plugins.flatMap(({ options }) => Object.entries(options));
  const values = parseOptions(
    { ...Object.fromEntries([...other.map((key) => [key, readElsewhere] as const), ...own]), ...common },
    node,
    other.includes('format') ? FORMAT_ADVICE : undefined,
  );
  for (const plugin of plugins) reportAt(node, () => checkPlugin(plugin, values));
  return values;
}

/** Lets a synchronous step be collected beside others. */
const later = <T>(step: () => T): Promise<T> => Promise.resolve().then(step);

async function readSteps(part: ConfigNode, plugins: Plugins): Promise<Step[]> {
  const node = childOf(part, 'filters');
  if (node.kind === 'empty') return [];
  if (node.kind !== 'list') throw ConfigError.at(node, 'expected a list: each filter on a line that starts with "- ".');
  const steps = await collect(
    node.items.map(async (item): Promise<Step[]> => {
      const { type, plugin } = await loadPlugin(extend(filters, plugins.filters), item, 'type');
      const values = parsePart(item, filterOptions, [plugin], ['type']);
      if (!values.enabled) return [];
      if ('create' in plugin) return [{ type, asset: values.asset, create: () => plugin.create(values) }];
      const memoryKey = crc32(fingerprint(item)).toString(36);
      return [
        { type, asset: values.asset, memoryKey, create: (saved, saveSoon) => plugin.resume(values, saved, saveSoon) },
      ];
    }),
  );
  return steps.flat();
}

async function readSource(name: string, node: ConfigNode, plugins: Plugins): Promise<SourceConfig> {
  const { type, plugin } = await loadPlugin(extend(sources, plugins.sources), node, 'type');
  const format = plugin.decodes
    ? (await loadPlugin(extend(formats, plugins.formats), node, 'format', plugin.defaultFormat ?? DEFAULT_FORMAT))
        .plugin
    : undefined;
  const [options, steps] = await collect([
    later(() =>
      parsePart(node, sourceOptions, format ? [plugin, format] : [plugin], [
        'type',
        'filters',
        ...(format ? ['format'] : []),
      ]),
    ),
    readSteps(node, plugins),
  ]);
  const { enabled, asset = name } = options;
  const createDecoder = format && ((sink: Sink): Decoder => format.create(options, sink));
  return {
    name,
    type,
    enabled,
    plugin,
    options,
    steps,
    asset,
    givenAsset: options.asset,
    format,
    createDecoder,
    fingerprint: fingerprint(node),
  };
}

const selecting = (asset: Pattern): Step => ({
  type: 'asset',
  create: () => (reading) => (asset(reading.asset) ? reading : undefined),
});

async function readOutput(name: string, node: ConfigNode, plugins: Plugins): Promise<OutputConfig> {
  const { type, plugin } = await loadPlugin(extend(outputs, plugins.outputs), node, 'type');
  const [options, steps] = await collect([
    later(() =>
      parsePart(
        node,
        { ...outputOptions, ...('connect' in plugin && deliveryOptions) } as typeof outputOptions &
          typeof deliveryOptions,
        [plugin],
        ['type', 'filters'],
      ),
    ),
    readSteps(node, plugins),
  ]);
  if (options.asset) steps.unshift(selecting(options.asset));
  const remembering = steps.find(({ memoryKey }) => memoryKey !== undefined)?.type;
  const unordered =
    options.backlog === 'live-first'
      ? '"backlog: live-first"'
      : 'follow' in plugin && plugin.servesHistory && 'a client of the history';
  if (remembering && unordered)
    throw ConfigError.at(
      node,
      `the ${remembering} filter needs readings in order, unlike ${unordered}. Put it on the source.`,
    );
  const peers = ('connect' in plugin && plugin.peers?.(options)) || [];
  const twice = peers.find((peer, index) => peers.indexOf(peer) !== index);
  if (twice !== undefined) throw ConfigError.at(node, `${twice} is in the list twice.`);
  const delivery = { liveFirst: options.backlog === 'live-first', routed: options.uplinks, peers };
  return { name, type, enabled: options.enabled, plugin, options, steps, ...delivery, fingerprint: fingerprint(node) };
}

export async function readConfiguration(root: ConfigNode, plugins: Plugins = {}): Promise<Configuration> {
  if (root.kind === 'empty') throw ConfigError.at({ ...root, line: 0 }, 'the configuration is empty.');
  entriesOf(root);
  const readParts = async <T>(
    key: string,
    read: (name: string, node: ConfigNode, plugins: Plugins) => Promise<T>,
  ): Promise<T[]> => {
    const section = childOf(root, key);
    const entries = [...entriesOf(section)];
    if (entries.length > MOST_PARTS) throw ConfigError.at(section, `there can be at most ${MOST_PARTS}.`);
    return collect(entries.map(([name, node]) => read(name, node, plugins)));
  };
  const [settings, sources, outputs] = await collect([
    later(() => parsePart(root, gatewayOptions, [], ['sources', 'outputs'])),
    readParts('sources', readSource),
    readParts('outputs', readOutput),
  ]);
  const [name, dataDir] = [settings.name ?? defaultName(), settings.dataDir ?? defaultDataDir()];
  const configuration = { ...settings, name, dataDir, sources, outputs, root };
  checkAcrossSections(configuration);
  return configuration;
}

/** Rejects with a ConfigError that lists every mistake. It opens no device and no port. */
export async function loadConfiguration(path: string, plugins?: Plugins): Promise<Configuration> {
  const file = new ConfigFile(path);
  try {
    return { ...(await readConfiguration(file.parse(), plugins)), file };
  } catch (error) {
    if (!(error instanceof ConfigError && file.editedIn)) throw error;
    throw new ConfigError(
      `${error.message}\nThese lines are in ${file.editedIn}. Any change to ${file.path} replaces it.`,
    );
  }
}

export function countParts({ sources, outputs }: Configuration): string {
  const count = (noun: string, { length }: readonly unknown[]): string => `${length} ${noun}${length === 1 ? '' : 's'}`;
  return `${count('source', sources)}, ${count('output', outputs)}`;
}

/** Says what a valid file holds. Rejects as `loadConfiguration` does. */
export async function checkConfiguration(path: string): Promise<string[]> {
  const configuration = await loadConfiguration(path);
  const { editedIn, warning } = configuration.file as ConfigFile;
  const verdict = `${path}${editedIn ? `, as changed in ${editedIn},` : ''} is valid: ${countParts(configuration)}.`;
  return warning ? [warning, verdict] : [verdict];
}
