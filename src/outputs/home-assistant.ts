import { crc32 } from 'node:zlib';
import type { Values } from '../config/option';
import { version } from '../config/version';
import type { Logger } from '../log/logger';
import type { Layout } from '../reading/layout';
import type { Reading } from '../reading/reading';
import { detach, type Value } from '../reading/value';
import type { homeAssistantOptions } from './mqtt-options';

type Kind = 'number' | 'boolean' | 'string';

interface Entity {
  readonly asset: string;
  readonly datapoint: string;
  readonly kind: Kind;
}

/** What discovery needs to know of its output. */
export interface Announcer {
  readonly gateway: string;
  readonly statusTopic: string | undefined;
  readonly batched: boolean;
  topicOf(asset: string): string;
  /** Publishes a retained message. */
  keep(topic: string, payload: string): void;
}

const MOST_ENTITIES = 2000;
const LONGEST_NAME = 200;
/** Home Assistant takes these classes only as totals. */
const TOTALS: Partial<Record<string, string>> = {
  energy: 'total_increasing',
  gas: 'total_increasing',
  water: 'total_increasing',
  volume: 'total_increasing',
  monetary: 'total',
};

/** An id may hold only these characters. The sum keeps names apart that differ only in others. */
const idOf = (...names: string[]): string =>
  `${names
    .at(-1)
    ?.replace(/[^\w-]+/g, '_')
    .slice(0, 40)}_${crc32(JSON.stringify(names)).toString(36)}`;

/** A string for a Jinja template, in which no name can become code. */
const literal = (text: string): string =>
  `'${text.replace(/[^\w .-]/gu, (character) => `\\U${(character.codePointAt(0) as number).toString(16).padStart(8, '0')}`)}'`;

function kindOf(value: Value): Kind | undefined {
  const type = typeof value;
  return type === 'bigint' ? 'number' : type === 'number' || type === 'boolean' || type === 'string' ? type : undefined;
}

/** Tells Home Assistant of each asset and datapoint, before its first reading goes. It lasts across connections. */
export class Discovery {
  private readonly entities = new Map<string, Entity>();
  /** That of each asset's last reading, so that most readings cost one look-up. */
  private readonly layouts = new Map<string, Layout>();

  constructor(
    private readonly settings: Values<typeof homeAssistantOptions>,
    private readonly log: Logger,
  ) {}

  announceAll(announcer: Announcer): void {
    for (const entity of this.entities.values()) this.announce(entity, announcer);
  }

  notice({ asset, layout, values }: Reading, announcer: Announcer): void {
    if (asset.length > LONGEST_NAME || this.layouts.get(asset) === layout) return;
    if (this.layouts.size >= MOST_ENTITIES) this.layouts.clear();
    this.layouts.set(detach(asset), layout);
    for (const [index, datapoint] of layout.names.entries()) {
      const [key, kind] = [JSON.stringify([asset, datapoint]), kindOf(values[index])];
      if (!kind || datapoint.length > LONGEST_NAME || this.entities.has(key)) continue;
      // A missing value does not show its type, so the next reading is looked at too.
      if (Number.isNaN(values[index])) this.layouts.delete(asset);
      else if (this.entities.size === MOST_ENTITIES)
        this.log.warn(`only ${MOST_ENTITIES} datapoints are announced to Home Assistant`);
      else {
        const entity = { asset: detach(asset), datapoint, kind };
        this.entities.set(key, entity);
        this.announce(entity, announcer);
      }
    }
  }

  private announce({ asset, datapoint, kind }: Entity, announcer: Announcer): void {
    const { gateway, statusTopic, batched } = announcer;
    const given = this.settings.entities.find((it) => it.datapoint === datapoint && (it.asset ?? asset) === asset);
    const [device, id] = [`tidegate_${idOf(gateway, asset)}`, idOf(datapoint)];
    const value = `r.readings[${literal(datapoint)}]`;
    // A message may lack the datapoint. An empty result leaves a number or a switch as it was, but would clear a text.
    const template =
      `{% for r in ${batched ? 'value_json|reverse' : '[value_json]'} if r.asset == ${literal(asset)} and ${literal(datapoint)} in r.readings %}` +
      `{% if loop.first %}{{ ${value} }}{% endif %}${kind === 'string' ? '{% else %}{{ this.state }}' : ''}{% endfor %}`;
    const config = {
      name: given?.name ?? datapoint,
      unique_id: `${device}_${id}`,
      state_topic: announcer.topicOf(asset),
      value_template: template,
      device_class: given?.deviceClass,
      ...(kind === 'boolean' && { payload_on: 'True', payload_off: 'False' }),
      ...(kind === 'number' && {
        unit_of_measurement: given?.unit,
        state_class: given?.stateClass ?? TOTALS[given?.deviceClass ?? ''] ?? 'measurement',
      }),
      ...(statusTopic !== undefined && {
        availability_topic: statusTopic,
        availability_template: '{{ value_json.state }}',
      }),
      expire_after: this.settings.expireAfter && Math.ceil(this.settings.expireAfter / 1000),
      device: { identifiers: [device], name: asset, manufacturer: 'Tidegate', model: gateway },
      origin: { name: 'Tidegate', sw_version: version },
    };
    const component = kind === 'boolean' ? 'binary_sensor' : 'sensor';
    announcer.keep(`${this.settings.prefix}/${component}/${device}/${id}/config`, JSON.stringify(config));
  }
}
