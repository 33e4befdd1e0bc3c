import { isUtf8 } from 'node:buffer';
import type { Value } from '../../reading/value';
import { type ByteOrder, scalarReader, type ScalarType, scaler, sizeOf } from '../scalar';
import type { FieldSettings } from './options';

export interface Field {
  /** The place after its last byte. For one that runs to the end of the data, its start. */
  readonly end: number;
  /** Takes a frame without its checksum and trailer. */
  read(data: Buffer): Value;
}

/** C pads text with NULs, and other devices with blanks. */
function textOf(bytes: Buffer): string {
  const text = bytes.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : bytes;
  return text.toString(isUtf8(text) ? 'utf8' : 'latin1').trimEnd();
}

function numberField(settings: FieldSettings, type: ScalarType, at: number, order: ByteOrder): Field {
  const { name, scale, offset, bit, bits = 1 } = settings;
  const end = at + sizeOf(type);
  if (bit === undefined) {
    const read = scalarReader({ type, order, scale, offset });
    return { end, read: (data) => read(data, at) };
  }
  if (type.startsWith('float')) throw new Error(`the field "${name}" needs an integer type to have a "bit".`);
  if (bit + bits > sizeOf(type) * 8) throw new Error(`the field "${name}" has only bits 0 to ${sizeOf(type) * 8 - 1}.`);
  const whole = scalarReader({ type, order, scale: 1, offset: 0 });
  const scaled = scaler(scale, offset);
  return {
    end,
    read(data) {
      const shifted = BigInt(whole(data, at)) >> BigInt(bit);
      return scaled(Number(type.startsWith('u') ? BigInt.asUintN(bits, shifted) : BigInt.asIntN(bits, shifted)));
    },
  };
}

/** `next` is its place if it names none. Throws if its options do not go together. */
export function fieldOf(settings: FieldSettings, next: number, frameOrder: ByteOrder): Field {
  const { name, type, at = next, order = frameOrder, scale, offset, bit, bits, size } = settings;
  const refuse = (wrong: boolean, problem: string): void => {
    if (wrong) throw new Error(`the field "${name}" ${problem}.`);
  };
  const textual = type === 'string' || type === 'hex';
  refuse(bits !== undefined && bit === undefined, 'needs a "bit" to count its "bits" from');
  refuse(bit !== undefined && textual, 'is text, which has no "bit"');
  refuse(bit !== undefined && settings.at === undefined, 'needs "at", as it has a "bit"');
  refuse(size !== undefined && !textual, 'has the size of its type, so leave "size" out');
  refuse((textual || type === 'boolean') && (scale !== 1 || offset !== 0), 'cannot be scaled. Its place is "at"');
  if (textual) {
    const end = size === undefined ? undefined : at + size;
    return {
      end: end ?? at,
      read: (data) => (type === 'hex' ? data.toString('hex', at, end) : textOf(data.subarray(at, end))),
    };
  }
  if (type !== 'boolean') return numberField(settings, type, at, order);
  const byte = numberField(settings, 'uint8', at, order);
  return { end: byte.end, read: (data) => byte.read(data) !== 0 };
}
