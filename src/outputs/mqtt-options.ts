import type { Values } from '../config/option';
import { boolean, choice, duration, group, integer, list, name, oneOrMore } from '../config/types';
import { brokerOptions, brokerUrl, checkBroker, embeddedOptions } from '../mqtt/broker';
import { topicTemplate } from '../mqtt/topic';
import { intent } from '../net/intent';
import { compress } from './batch';
import { MOST_PEERS } from './output';

const sparkplugId = (description: string, placeholders: string[] = []): ReturnType<typeof name> =>
  topicTemplate(description, placeholders).map((id) => {
    if (id.includes('/')) throw new Error('a Sparkplug id cannot hold a /.');
    return id;
  }, 'text');

const sparkplugOptions = {
  group: sparkplugId('The group id').default('tidegate'),
  node: sparkplugId('The edge node id', ['gateway']).default('{gateway}'),
  primaryHost: sparkplugId('Readings wait in the buffer unless the host with this id is online').optional(),
  staleAfter: duration('A device with no reading for this long is declared dead', { min: '1s' }).optional(),
};

const entity = group('An entity', {
  datapoint: name('The datapoint'),
  asset: name('By default any').optional(),
  name: name("In place of the datapoint's").optional(),
  unit: name('As Home Assistant spells it, such as `°C`').optional(),
  deviceClass: name('Such as `temperature` or `door`').optional(),
  stateClass: choice('By default `measurement`, or a total for a class that needs one', [
    'measurement',
    'total',
    'total_increasing',
  ]).optional(),
});

export const homeAssistantOptions = {
  enabled: boolean('False leaves it out').default(true),
  prefix: topicTemplate('Its discovery prefix', []).default('homeassistant'),
  expireAfter: duration('An entity with no message for this long is unavailable', { min: '1s' }).optional(),
  entities: list('Units and classes. The first entry that fits counts', entity).default([]),
};

export const mqttOptions = {
  url: oneOrMore(
    '`mqtt://`, `mqtts://`, `ws://` or `wss://`; a list for [failover](network.md#peers); or `embedded` for a broker inside the gateway',
    brokerUrl('A URL'),
    MOST_PEERS,
  ),
  topic: topicTemplate('Where readings go. May hold `{gateway}`, `{output}` and `{asset}`', [
    'gateway',
    'output',
    'asset',
  ]).default('tidegate/{gateway}/{asset}'),
  batch: integer('The most readings in a message. Above 1, every message is an array', { min: 1, max: 10_000 }).default(
    1,
  ),
  compress,
  window: integer('The most messages that await confirmation', { min: 1, max: 1000 }).default(200),
  retain: boolean('Has the broker keep the last message of each topic').default(false),
  status: boolean('Keeps a retained status, with a will that changes it to offline').default(true),
  statusTopic: topicTemplate('Where the status goes', ['gateway', 'output']).default(
    'tidegate/{gateway}/status/{output}',
  ),
  format: choice('`sparkplug` makes the gateway a [Sparkplug B](integrations.md#sparkplug-b) edge node', [
    'json',
    'sparkplug',
  ]).default('json'),
  sparkplug: group('For that format', sparkplugOptions).default({}),
  homeAssistant: group(
    '`true`, or the settings of [its discovery](integrations.md#home-assistant)',
    homeAssistantOptions,
    'enabled',
  ).optional(),
  ...brokerOptions,
  intent,
  ...embeddedOptions,
};

export type MqttSettings = Values<typeof mqttOptions>;

export function checkMqtt(settings: MqttSettings): void {
  const { url, batch, compress, format, retain, homeAssistant } = settings;
  checkBroker(url, settings);
  if (compress !== 'none' && batch === 1)
    throw new Error('"compress" needs a "batch" above 1: one reading would only grow.');
  if (format === 'sparkplug' && (retain || compress !== 'none'))
    throw new Error('Sparkplug takes neither "retain" nor "compress".');
  if (
    format !== 'sparkplug' &&
    (settings.sparkplug.primaryHost !== undefined || settings.sparkplug.group !== 'tidegate')
  )
    throw new Error('"sparkplug" needs "format: sparkplug".');
  if (homeAssistant?.enabled && (format !== 'json' || compress !== 'none'))
    throw new Error('Home Assistant reads only JSON that is not compressed.');
}
