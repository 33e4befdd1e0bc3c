import type { Values } from '../config/option';
import { boolean, duration, group, list, name, named, number, string, tree } from '../config/types';
import { pinOptions } from '../hardware/gpio/options';
import { brokerOptions, checkBroker, parseBrokerUrl } from '../mqtt/broker';
import { topicTemplate } from '../mqtt/topic';
import type { ValueKind } from '../sources/source';

const allowed = tree('A value').map((value) => {
  if (typeof value === 'string' || (typeof value === 'number' && !Number.isNaN(value))) return value;
  throw new Error('expected a number or a text.');
}, 'number or text');

const targetOptions = {
  source: name('A `modbus` or `opcua` source, whose connection is used').optional(),
  register: name("The name of one of that source's registers").optional(),
  asset: name('Which of its `units`').optional(),
  node: string('Or the id of a variable').optional(),
  ...pinOptions,
  pin: pinOptions.pin.optional(),
  safe: boolean("The pin's state at start and stop").default(false),
  min: number('The least that may be written').optional(),
  max: number('The most').optional(),
  values: list('In place of those: all that may be written. With neither, only true and false', allowed, {
    min: 1,
  }).optional(),
};

export type Target = Values<typeof targetOptions> & { readonly kind: ValueKind };

const target = group('A target', targetOptions).map((given): Target => {
  const { pin, source, register, node, min, max, values } = given;
  if ([pin, register, node].filter((place) => place !== undefined).length !== 1)
    throw new Error('give one of "pin", "register" and "node".');
  if ((source === undefined) !== (pin !== undefined))
    throw new Error('a "register" or a "node" needs a "source", and a "pin" has none.');
  if ((min === undefined) !== (max === undefined) || (min ?? 0) > (max ?? 0))
    throw new Error('give a "min", and a "max" that is no lower.');
  if (values && min !== undefined) throw new Error('give "min" and "max", or "values", not both.');
  if (values?.some((value) => typeof value !== typeof values[0]))
    throw new Error('"values" must be all numbers or all text.');
  const kind = values ? (typeof values[0] as ValueKind) : min === undefined ? 'boolean' : 'number';
  if (pin && kind !== 'boolean') throw new Error('a pin takes no bounds.');
  return { ...given, kind };
});

const options = {
  targets: named('What may be set, each under a name', target, 256),
  maxAge: duration('An older command is never carried out', { min: '100ms', max: '1h' }).default('10s'),
  broker: string('Where commands come from. Without it, only the console can set a target')
    .map(parseBrokerUrl, 'URL')
    .optional(),
  topic: topicTemplate('The command topic. Replies go to it with `/reply` added', ['gateway']).default(
    'tidegate/{gateway}/command',
  ),
  ...brokerOptions,
};

export type WriteBackSettings = Values<typeof options>;

export const writeBackOption = group('What may be [set from outside](write-back.md)', options)
  .map((settings) => (settings.broker && checkBroker([settings.broker], settings), settings))
  .optional();
