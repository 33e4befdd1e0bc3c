import { isUtf8 } from 'node:buffer';
import type { Values } from '../config/option';
import { boolean, choice, group, integer, name } from '../config/types';
import {
  BYTE_ORDERS,
  type ByteOrder,
  SCALAR_TYPES,
  scalarBytes,
  scalarReader,
  scalingOptions,
  sizeOf,
} from '../formats/scalar';
import type { Value } from '../reading/value';
import { holdsBits, MOST_REGISTERS, TABLES } from './pdu';

const TYPES = [...SCALAR_TYPES.filter((type) => sizeOf(type) > 1), 'bool', 'string'] as const;

export const unitOption = (description: string): ReturnType<typeof integer> =>
  integer(description, { min: 0, max: 255 });

const fields = {
  name: name('Name of the datapoint'),
  address: integer('From 0, so that 40001 in a manual is usually holding register 0', { min: 0, max: 0xffff }),
  table: choice('Where it lies', TABLES).default('holding'),
  type: choice('By default `uint16`, and `bool` for a coil, a discrete input or a `bit`', TYPES).optional(),
  order: choice("In place of the source's", BYTE_ORDERS).optional(),
  bit: integer('One bit of the register, with 0 the lowest', { min: 0, max: 15 }).optional(),
  length: integer('For a string: its registers, of two characters each', { min: 1, max: MOST_REGISTERS }).optional(),
  ...scalingOptions,
  unit: unitOption('Only this unit has it').optional(),
  read: boolean('False for one that is only written').default(true),
};

export interface Register extends Values<typeof fields> {
  readonly type: (typeof TYPES)[number];
  /** How many addresses it takes. */
  readonly count: number;
}

export const registerOption = group('A register', fields).map((given): Register => {
  const { table, bit, length, address, scale, offset } = given;
  const isBit = holdsBits(table) || bit !== undefined;
  const { type = isBit ? 'bool' : 'uint16' } = given;
  if (isBit && type !== 'bool') throw new Error(`one bit cannot be of the type ${type}.`);
  if (holdsBits(table) && bit !== undefined)
    throw new Error(`"bit" is for registers, and a ${table} is one bit already.`);
  if ((type === 'string') !== (length !== undefined)) throw new Error('"type: string" and "length" go together.');
  const numeric = type !== 'bool' && type !== 'string';
  if (!numeric && (scale !== 1 || offset !== 0)) throw new Error('only a number can be scaled.');
  const count = numeric ? sizeOf(type) / 2 : (length ?? 1);
  if (address + count > 0x10000) throw new Error('it reaches past the last address, 65535.');
  return { ...given, type, count };
});

const swapsBytes = (order: ByteOrder): boolean => order === 'BADC' || order === 'DCBA';

/** Gives a function that reads the value from a reply's data, in which its first address is number `index`. */
export function readerOf(register: Register, order: ByteOrder): (data: Buffer, index: number) => Value {
  const { table, type, bit, count } = register;
  if (holdsBits(table)) return (data, index) => ((data[index >> 3] >> (index & 7)) & 1) === 1;
  if (type === 'string') {
    return (data, index) => {
      const all = Buffer.from(data.subarray(2 * index, 2 * (index + count)));
      const end = (swapsBytes(order) ? all.swap16() : all).indexOf(0);
      const text = end < 0 ? all : all.subarray(0, end);
      return text.toString(isUtf8(text) ? 'utf8' : 'latin1').trimEnd();
    };
  }
  const read = scalarReader({ ...register, order, type: type === 'bool' ? 'uint16' : type });
  if (type !== 'bool') return (data, index) => read(data, 2 * index);
  return (data, index) => (Number(read(data, 2 * index)) & (bit === undefined ? 0xffff : 1 << bit)) !== 0;
}

/** What to write so that it reads back as `value`. Throws if that cannot be. */
export function contentOf(register: Register, order: ByteOrder, value: Value): boolean | Buffer {
  const { table, type, count } = register;
  if (type === 'string' && typeof value === 'string' && Buffer.byteLength(value) <= 2 * count) {
    const bytes = Buffer.concat([Buffer.from(value)], 2 * count);
    return swapsBytes(order) ? bytes.swap16() : bytes;
  }
  if (type === 'bool' && typeof value === 'boolean')
    return holdsBits(table) ? value : scalarBytes({ ...register, order, type: 'uint16' }, Number(value));
  if (type !== 'string' && type !== 'bool' && (typeof value === 'number' || typeof value === 'bigint'))
    return scalarBytes({ ...register, order, type }, value);
  throw new Error(`the value does not fit the type ${type}`);
}
