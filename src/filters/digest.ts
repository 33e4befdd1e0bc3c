import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { Values } from '../config/option';
import { choice, name, oneOrMore } from '../config/types';
import { valueToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { formatTime } from '../reading/time';
import type { Value } from '../reading/value';
import { defineFilter } from './filter';
import { entriesOf } from './shared/selection';
import { actOnVerdict, verdictOptions } from './shared/verdict';

const options = {
  algorithm: choice('The hash', ['md5', 'sha224', 'sha256', 'sha384', 'sha512']).default('sha256'),
  key: name('Makes it an HMAC, which only a holder of the key can forge').secret().optional(),
  name: name('The datapoint that holds it, in hex').default('digest'),
  include: oneOrMore(
    'What it covers beside the other datapoints',
    choice('A field', ['asset', 'timestamp']),
  ).optional(),
};

function sortKeys(value: Value): Value {
  if (Array.isArray(value)) return value.map(sortKeys);
  if (!(value instanceof Map)) return value;
  return new Map([...value.keys()].sort().map((key) => [key, sortKeys(value.get(key) as Value)]));
}

/** It is over the JSON that goes on the wire, since that is all that is left of a value's type at the other end. */
function digestOf(reading: Reading, { algorithm, key, name, include = [] }: Values<typeof options>): string {
  const fields = new Map<string, Value>([['readings', new Map(entriesOf(reading).filter(([each]) => each !== name))]]);
  if (include.includes('asset')) fields.set('asset', reading.asset);
  if (include.includes('timestamp')) fields.set('timestamp', formatTime(reading.timestamp));
  return (key === undefined ? createHash(algorithm) : createHmac(algorithm, key))
    .update(valueToJson(sortKeys(fields)))
    .digest('hex');
}

export const digest = defineFilter({
  summary: "Adds a hash of the reading's canonical form.",
  options,
  create: (settings) => (reading) => reading.with(settings.name, digestOf(reading, settings)),
});

export const verify = defineFilter({
  summary: 'Fails a reading whose hash is missing or does not match.',
  options: { ...options, ...verdictOptions },
  create: (settings) =>
    actOnVerdict(settings, (reading) => {
      const given = reading.get(settings.name);
      if (typeof given !== 'string') return `${settings.name} is missing`;
      const [theirs, ours] = [Buffer.from(given.toLowerCase()), Buffer.from(digestOf(reading, settings))];
      return theirs.length === ours.length && timingSafeEqual(theirs, ours)
        ? undefined
        : `${settings.name} does not match`;
    }),
});
