// The Sparkplug B 3.0 payload (chapter 6), in Protocol Buffers' wire format.
import { valueToJson } from '../../reading/json-write';
import { DataBuffer, Image, type Value } from '../../reading/value';

export const TYPES = { Int64: 4, UInt64: 8, Double: 10, Boolean: 11, String: 12, Bytes: 17, DoubleArray: 31 } as const;
export type DataType = keyof typeof TYPES;

export interface Metric {
  readonly name: string;
  readonly type: DataType;
  /** NaN is null. */
  readonly value: Value;
  /** In microseconds. */
  readonly timestamp: number;
  readonly historical?: boolean;
}

export const REBIRTH = 'Node Control/Rebirth';

const PAYLOAD = { timestamp: 1, metrics: 2, seq: 3 };
const METRIC = {
  name: 1,
  timestamp: 3,
  datatype: 4,
  historical: 5,
  isNull: 7,
  long: 11,
  double: 13,
  boolean: 14,
  string: 15,
  bytes: 16,
};
const [VARINT, FIXED_64, BYTES, FIXED_32] = [0, 1, 2, 5];

/** The type of a metric for this value: the one that it has had, if the value fits that exactly. */
export function typeFor(value: Value, before?: DataType): DataType {
  if (Number.isNaN(value)) return before ?? 'Double';
  if (typeof value === 'bigint' || (Number.isSafeInteger(value) && before?.endsWith('Int64'))) {
    const whole = value as bigint | number;
    return whole >= 2n ** 63n || (before === 'UInt64' && whole >= 0) ? 'UInt64' : 'Int64';
  }
  if (typeof value === 'number') return 'Double';
  if (typeof value === 'boolean') return 'Boolean';
  if (value instanceof Float64Array) return 'DoubleArray';
  return value instanceof Image || value instanceof DataBuffer ? 'Bytes' : 'String';
}

function varint(given: number | bigint): number[] {
  const bytes: number[] = [];
  if (typeof given === 'bigint') {
    // A negative number is sent as its two's complement.
    let rest = BigInt.asUintN(64, given);
    for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128);
    return [...bytes, Number(rest)];
  }
  let rest = given;
  for (; rest > 127; rest = Math.floor(rest / 128)) bytes.push((rest % 128) | 128);
  return [...bytes, rest];
}

const whole = (field: number, value: number | bigint): Uint8Array =>
  Buffer.from([...varint(field * 8 + VARINT), ...varint(value)]);
const sized = (field: number, bytes: Uint8Array): Uint8Array[] => [
  Buffer.from([...varint(field * 8 + BYTES), ...varint(bytes.length)]),
  bytes,
];
const time = (field: number, microseconds: number): Uint8Array =>
  whole(field, Math.max(0, Math.floor(microseconds / 1000)));

function doubles(numbers: Iterable<number>, count: number): Buffer {
  const bytes = Buffer.allocUnsafe(8 * count);
  let at = 0;
  for (const number of numbers) at = bytes.writeDoubleLE(number, at);
  return bytes;
}

function valueFields(type: DataType, value: Value): Uint8Array[] {
  if (Number.isNaN(value)) return [whole(METRIC.isNull, 1)];
  switch (type) {
    case 'Int64':
    case 'UInt64':
      return [whole(METRIC.long, BigInt(value as bigint | number))];
    case 'Double':
      return [Buffer.of(METRIC.double * 8 + FIXED_64), doubles([value as number], 1)];
    case 'Boolean':
      return [whole(METRIC.boolean, Number(value))];
    case 'String':
      return sized(METRIC.string, Buffer.from(typeof value === 'string' ? value : valueToJson(value)));
    case 'Bytes':
      return sized(METRIC.bytes, (value as DataBuffer).bytes);
    case 'DoubleArray':
      return sized(METRIC.bytes, doubles(value as Float64Array, (value as Float64Array).length));
  }
}

/** A data message should not repeat the type. But Eclipse Tahu's decoders, which many tools use, need it. */
export function encodeMetric({ name, type, value, timestamp, historical }: Metric): Buffer {
  const fields = [
    ...sized(METRIC.name, Buffer.from(name)),
    time(METRIC.timestamp, timestamp),
    whole(METRIC.datatype, TYPES[type]),
    ...(historical ? [whole(METRIC.historical, 1)] : []),
    ...valueFields(type, value),
  ];
  return Buffer.concat(sized(PAYLOAD.metrics, Buffer.concat(fields)));
}

export const encodePayload = (timestamp: number, metrics: readonly Buffer[], seq?: number): Buffer =>
  Buffer.concat([
    time(PAYLOAD.timestamp, timestamp),
    ...metrics,
    ...(seq === undefined ? [] : [whole(PAYLOAD.seq, seq)]),
  ]);

/** The fields of a message, as far as it is well formed. */
function* fieldsOf(bytes: Buffer): Generator<[number, number | Buffer]> {
  let at = 0;
  const next = (): number => {
    let value = 0;
    for (let shift = 0, more = true; more; shift += 7) {
      value += (bytes[at] & 127) * 2 ** shift;
      more = bytes[at++] >= 128;
    }
    return value;
  };
  while (at < bytes.length) {
    const key = next();
    const form = key % 8;
    const length = form === BYTES ? next() : form === FIXED_64 ? 8 : form === FIXED_32 ? 4 : NaN;
    const value = form === VARINT ? next() : bytes.subarray(at, (at += length));
    if (!(at <= bytes.length)) return;
    yield [Math.floor(key / 8), value];
  }
}

export function asksForRebirth(command: Buffer): boolean {
  for (const [field, metric] of fieldsOf(command)) {
    if (field !== PAYLOAD.metrics || typeof metric === 'number') continue;
    const fields = new Map(fieldsOf(metric));
    if (fields.get(METRIC.name)?.toString() === REBIRTH && fields.get(METRIC.boolean) === 1) return true;
  }
  return false;
}
