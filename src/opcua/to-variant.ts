import type { DataType, DataValueOptions, VariantOptions } from 'node-opcua';
import { valueToJson } from '../reading/json-write';
import { parseTime } from '../reading/time';
import { DataBuffer, Image, Matrix, type Value } from '../reading/value';
import { ua } from './library';

export interface Typed extends VariantOptions {
  readonly dataType: DataType;
}

const halves = (value: bigint): number[] => [
  Number(BigInt.asUintN(32, value >> 32n)),
  Number(BigInt.asUintN(32, value)),
];
const scalar = (dataType: DataType, value: unknown): Typed => ({
  dataType,
  arrayType: ua.VariantArrayType.Scalar,
  value,
});
const bufferOf = ({ bytes }: Image | DataBuffer): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** A value in the type that the server gives it. What OPC UA has no plain type for becomes its JSON. */
export function toVariant(value: Value): Typed {
  const { DataType: Type, VariantArrayType: Shape } = ua;
  if (typeof value === 'number') return scalar(Type.Double, value);
  if (typeof value === 'boolean') return scalar(Type.Boolean, value);
  if (typeof value === 'string') return scalar(Type.String, value);
  if (typeof value === 'bigint') return scalar(value < 2n ** 63n ? Type.Int64 : Type.UInt64, halves(value));
  if (value instanceof Float64Array) return { dataType: Type.Double, arrayType: Shape.Array, value };
  if (value instanceof Image || value instanceof DataBuffer) return scalar(Type.ByteString, bufferOf(value));
  if (
    value instanceof Matrix &&
    value.rows[0]?.length > 0 &&
    value.rows.every(({ length }) => length === value.rows[0].length)
  ) {
    const dimensions = [value.rows.length, value.rows[0].length];
    return {
      dataType: Type.Double,
      arrayType: Shape.Matrix,
      dimensions,
      value: Float64Array.from(value.rows.flatMap((row) => [...row])),
    };
  }
  return scalar(Type.String, valueToJson(value));
}

export function stamp(microseconds: number): [Date, number] {
  const ms = Math.floor(microseconds / 1000);
  return [new Date(ms), (microseconds - ms * 1000) * 1e6];
}

export function toDataValue(value: Value, timestamp: number, arrived: number): DataValueOptions & { value: Typed } {
  const [[sourceTimestamp, sourcePicoseconds], [serverTimestamp, serverPicoseconds]] = [
    stamp(timestamp),
    stamp(arrived),
  ];
  const statusCode = Number.isNaN(value) ? ua.StatusCodes.BadNoData : ua.StatusCodes.Good;
  return {
    value: toVariant(value),
    statusCode,
    sourceTimestamp,
    sourcePicoseconds,
    serverTimestamp,
    serverPicoseconds,
  };
}

const BITS: Partial<Record<string, number>> = {
  SByte: 8,
  Byte: 8,
  Int16: 16,
  UInt16: 16,
  Int32: 32,
  UInt32: 32,
  Int64: 64,
  UInt64: 64,
};

/** Undefined if it would change the value. */
function convert(value: Value, type: string): unknown {
  const numeric = typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean';
  const bits = BITS[type];
  if (bits !== undefined) {
    if (!numeric || (typeof value === 'number' && !Number.isInteger(value))) return undefined;
    const whole = BigInt(value);
    if (whole !== (/^(U|B)/.test(type) ? BigInt.asUintN(bits, whole) : BigInt.asIntN(bits, whole))) return undefined;
    return bits === 64 ? halves(whole) : Number(whole);
  }
  switch (type) {
    case 'Double':
    case 'Float':
      return numeric && (type === 'Double' || Number.isFinite(Math.fround(Number(value)))) ? Number(value) : undefined;
    case 'Boolean':
      return numeric && (Number(value) === 0 || Number(value) === 1) ? Boolean(value) : undefined;
    case 'String':
      return typeof value === 'string' ? value : valueToJson(value);
    case 'DateTime': {
      const time = typeof value === 'string' ? parseTime(value) : undefined;
      return time === undefined ? undefined : stamp(time)[0];
    }
    default:
      return type === 'ByteString' && (value instanceof DataBuffer || value instanceof Image)
        ? bufferOf(value)
        : undefined;
  }
}

/** A value in the type of another server's node. Throws if it does not fit. */
export function toType(value: Value, dataType: DataType): Typed {
  const type = ua.DataType[dataType];
  if (type === 'Variant' || type === 'Null') return toVariant(value);
  const fit = (item: Value): unknown => {
    const converted = convert(item, type);
    if (converted === undefined) throw new Error(`${valueToJson(item).slice(0, 40)} does not fit the type ${type}`);
    return converted;
  };
  const own = toVariant(value);
  if (Array.isArray(value)) return { dataType, arrayType: ua.VariantArrayType.Array, value: value.map(fit) };
  if (own.arrayType === ua.VariantArrayType.Scalar || type === 'String') return scalar(dataType, fit(value));
  return { ...own, dataType, value: Array.from(own.value as Float64Array, fit) };
}
