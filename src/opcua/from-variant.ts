import type { DataValue, Variant } from 'node-opcua';
import { formatTime, isTime } from '../reading/time';
import { DataBuffer, Matrix, MOST_DEPTH, type Value } from '../reading/value';
import { ua } from './library';

interface Structure {
  readonly schema: Schema;
}

interface Schema {
  readonly fields: readonly { name: string; originalName?: string; fieldType: string; isArray?: boolean }[];
  getBaseSchema?(): Schema | null;
}

function microsecondsOf(date: Date | null | undefined, picoseconds = 0): number | undefined {
  const time = date ? date.getTime() * 1000 + Math.floor(picoseconds / 1e6) : NaN;
  return isTime(time) ? time : undefined;
}

/** The library keeps what a Date cannot hold beside it. */
export const timeOfDate = (date: Date & { picoseconds?: number }): number | undefined =>
  microsecondsOf(date, date.picoseconds);

export const timeOf = (value: DataValue): number | undefined =>
  microsecondsOf(value.sourceTimestamp, value.sourcePicoseconds) ??
  microsecondsOf(value.serverTimestamp, value.serverPicoseconds);

/** The shortest decimal that means the same 32-bit float: 0.1, and not 0.10000000149011612. */
function shortest(float: number): number {
  for (let digits = 6; digits < 10 && !Number.isInteger(float); digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
  return float;
}

const fieldsOf = (schema: Schema | null | undefined): Schema['fields'] =>
  schema ? [...fieldsOf(schema.getBaseSchema?.()), ...schema.fields] : [];

function fromStructure(structure: Structure, depth: number): Value {
  const entries = fieldsOf(structure.schema).flatMap(
    ({ name, originalName = name, fieldType, isArray }): [string, Value][] => {
      const value = (structure as unknown as Record<string, unknown>)[name];
      // An optional field that is absent, or a union's other choices.
      if (value === undefined) return [];
      return [
        [
          originalName,
          isArray
            ? fromArray(fieldType, (value ?? []) as unknown[], depth + 1)
            : fromScalar(fieldType, value, depth + 1),
        ],
      ];
    },
  );
  return new Map(entries);
}

function fromScalar(type: string, value: unknown, depth: number): Value {
  if (typeof value === 'number') return type === 'Float' ? shortest(value) : value;
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  if (value === null || value === undefined) return type === 'String' ? '' : NaN;
  if (depth >= MOST_DEPTH - 1) throw new Error(`a value is nested more than ${MOST_DEPTH} deep`);
  if (Array.isArray(value)) {
    // A 64-bit integer comes as two halves.
    const bits = (BigInt((value[0] as number) >>> 0) << 32n) | BigInt((value[1] as number) >>> 0);
    return type === 'Int64' ? BigInt.asIntN(64, bits) : bits;
  }
  if (value instanceof Uint8Array) return new DataBuffer(1, Uint8Array.from(value));
  if (value instanceof Date) {
    const time = timeOfDate(value);
    return time === undefined ? (value.toJSON() ?? NaN) : formatTime(time);
  }
  if (value instanceof ua.Variant) return fromVariant(value, depth + 1);
  if (value instanceof ua.DataValue) return fromVariant(value.value, depth + 1);
  if (value instanceof ua.LocalizedText) return value.text ?? '';
  if (value instanceof ua.StatusCode) return value.name;
  // The server has not described this structure, so all that can be kept is its bytes.
  if (value.constructor.name === 'OpaqueStructure')
    return fromScalar(type, (value as { buffer: Buffer }).buffer, depth);
  if (value instanceof ua.NodeId || value instanceof ua.QualifiedName) return value.toString();
  return fromStructure(value as Structure, depth);
}

function fromArray(type: string, items: ArrayLike<unknown>, depth: number): Value[] | Float64Array {
  const values = Array.from(items, (item) => fromScalar(type, item, depth + 1));
  return /^(Double|Float|S?Byte|U?Int(16|32))$/.test(type) ? Float64Array.from(values as number[]) : values;
}

/** OPC UA Part 6, section 5.2.2.16: the last dimension varies fastest. */
function fold(flat: Value[] | Float64Array, [rows, ...rest]: readonly number[]): Value {
  if (rest.length === 0 || flat.length === 0) return flat;
  const size = flat.length / rows;
  const parts = Array.from({ length: Math.min(rows, flat.length) }, (_, row) =>
    fold(flat.slice(row * size, (row + 1) * size), rest),
  );
  return rest.length === 1 && flat instanceof Float64Array ? new Matrix(parts as Float64Array[]) : parts;
}

export function fromVariant({ dataType, arrayType, dimensions, value }: Variant, depth = 0): Value {
  const type = ua.DataType[dataType];
  if (arrayType === ua.VariantArrayType.Scalar) return fromScalar(type, value, depth);
  const flat = fromArray(type, (value ?? []) as unknown[], depth);
  return arrayType === ua.VariantArrayType.Matrix && dimensions && dimensions.length <= 8
    ? fold(flat, dimensions)
    : flat;
}
