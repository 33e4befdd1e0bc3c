import type { Reading } from './reading';
import { formatTime } from './time';
import { DataBuffer, Image, Matrix, type Value } from './value';

const base64 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');

function numberToJson(value: number): string {
  if (value > -(2 ** 53) && value < 2 ** 53) return `${value}`;
  // With an exponent, a large double is not read back as an exact integer.
  return Number.isFinite(value) ? value.toExponential() : 'null';
}

/** Images and data buffers are strings, spelt as Fledge spells them. */
export function valueToJson(value: Value): string {
  if (typeof value === 'number') return numberToJson(value);
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object') return `${value}`;
  if (value instanceof Float64Array) return `[${Array.from(value, numberToJson).join()}]`;
  if (value instanceof Matrix) return `[${value.rows.map(valueToJson).join()}]`;
  if (value instanceof Image) return `"__DPIMAGE:${value.width},${value.height},${value.depth}_${base64(value.bytes)}"`;
  if (value instanceof DataBuffer) return `"__DATABUFFER:${value.itemSize}${base64(value.bytes)}"`;
  if (Array.isArray(value)) return `[${value.map(valueToJson).join()}]`;
  return `{${Array.from(value, ([key, item]) => `${JSON.stringify(key)}:${valueToJson(item)}`).join()}}`;
}

export function readingToJson({ id, asset, timestamp, layout, values }: Reading): string {
  let text = `{"id":${id},"asset":${JSON.stringify(asset)},"timestamp":"${formatTime(timestamp)}","readings":{`;
  for (let index = 0; index < values.length; index++) text += layout.jsonKeys[index] + valueToJson(values[index]);
  return `${text}}}`;
}
