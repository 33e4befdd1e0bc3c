import { type JsonSchema, type Options, schemaOf } from '../config/option';
import type { Plugin, PluginTable } from '../config/plugins';
import { filters } from '../filters';
import { formats } from '../formats';
import { outputs } from '../outputs';
import { sources } from '../sources';
import {
  DEFAULT_FORMAT,
  deliveryOptions,
  filterOptions,
  gatewayOptions,
  outputOptions,
  sourceOptions,
} from './settings';

function loadAll<P>(table: PluginTable<P>): Promise<(readonly [string, P])[]> {
  return Promise.all(Object.entries(table).map(async ([type, load]) => [type, await load()] as const));
}

function objectOf(options: Options, more: Record<string, unknown>): JsonSchema {
  const schema = schemaOf(options);
  return { ...schema, properties: { ...more, ...(schema.properties as object) } };
}

const open = (schema: JsonSchema): JsonSchema => ({ ...schema, additionalProperties: true });

/** Chooses a schema by the value of `key`, so an editor complains only about the plugin that is named. */
function byKey<P extends Plugin>(
  key: string,
  plugins: (readonly [string, P])[],
  schemaFor: (plugin: P, type: string) => JsonSchema,
  fallback?: string,
): JsonSchema {
  return {
    type: 'object',
    required: fallback === undefined ? [key] : [],
    properties: { [key]: { anyOf: plugins.map(([type, { summary }]) => ({ const: type, description: summary })) } },
    allOf: plugins.map(([type, plugin]) => ({
      if: { properties: { [key]: { const: type } }, required: type === fallback ? [] : [key] },
      then: schemaFor(plugin, type),
    })),
  };
}

/** A JSON Schema (draft 7) of the configuration file. */
export async function configurationSchema(): Promise<JsonSchema> {
  const allFormats = await loadAll(formats);
  const part = { type: true, filters: { type: 'array', items: { $ref: '#/definitions/filter' } } };
  const source = byKey(
    'type',
    await loadAll(sources),
    ({ options, oneOf, decodes, defaultFormat = DEFAULT_FORMAT }) => {
      const own = objectOf({ ...options, ...sourceOptions }, part);
      if (oneOf) own.oneOf = oneOf.map((name) => ({ required: [name] }));
      if (!decodes) return own;
      // A format's options stand beside the source's, so only the two together know which names are wrong.
      const withFormat = (format: Plugin, type: string): JsonSchema => ({
        allOf: [{ $ref: `#/definitions/format-${type}` }],
        propertyNames: { enum: ['format', ...Object.keys({ ...(own.properties as object), ...format.options })] },
      });
      return { allOf: [open(own), byKey('format', allFormats, withFormat, defaultFormat)] };
    },
  );
  const output = byKey('type', await loadAll(outputs), (plugin) =>
    objectOf({ ...plugin.options, ...outputOptions, ...('connect' in plugin && deliveryOptions) }, part),
  );
  const filter = byKey('type', await loadAll(filters), ({ options }) =>
    objectOf({ ...options, ...filterOptions }, { type: true }),
  );
  const named = (schema: JsonSchema): JsonSchema => ({ type: ['object', 'null'], additionalProperties: schema });
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Tidegate configuration',
    ...objectOf(gatewayOptions, { sources: named(source), outputs: named(output) }),
    definitions: {
      filter,
      ...Object.fromEntries(allFormats.map(([type, { options }]) => [`format-${type}`, open(schemaOf(options))])),
    },
  };
}
