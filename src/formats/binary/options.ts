import type { Option, Values } from '../../config/option';
import { choice, group, integer, list, name, oneOrMore, string } from '../../config/types';
import { timestampOption } from '../fields';
import { BYTE_ORDERS, SCALAR_TYPES, scalingOptions } from '../scalar';
import { type ChecksumName, CHECKSUMS } from './checksums';

/** After noise a frame is tried at every byte, so the work for each byte grows with this. */
const LONGEST_FRAME = 4096;

const place = (description: string): Option<number> => integer(description, { min: 0, max: LONGEST_FRAME - 1 });
const count = (description: string): Option<number> => integer(description, { min: 1, max: LONGEST_FRAME });

const hexBytes = (description: string): Option<Buffer> =>
  string(description).map((text) => {
    const words = text.trim().split(/[\s,]+/);
    if (!words.every((word) => /^(0x)?([\da-f]{2})+$/i.test(word)))
      throw new Error(`expected bytes in hexadecimal, such as "AA 55", not "${text}".`);
    return Buffer.from(words.map((word) => word.replace(/^0x/i, '')).join(''), 'hex');
  }, 'hex bytes');

const ownOrder = choice("Its byte order, if not the frame's", BYTE_ORDERS)
  .map((order) => order, 'as `order`')
  .optional();

const fieldOptions = {
  name: name('Name of the datapoint'),
  type: choice('What the bytes stand for', [...SCALAR_TYPES, 'boolean', 'string', 'hex']),
  at: place('Its place. By default it follows the field before it, or else `sync` and `length`').optional(),
  order: ownOrder,
  ...scalingOptions,
  bit: integer('Takes only the bits from this one up, where 0 is the lowest. Needs `at`', {
    min: 0,
    max: 63,
  }).optional(),
  bits: integer('How many. One by default', { min: 1, max: 53 }).optional(),
  size: count('Bytes in a `string` or `hex`. By default it runs to the end of the data').optional(),
};

export const options = {
  fields: list('What a frame holds', group('A datapoint', fieldOptions), { min: 1 }),
  order: choice('The byte order of numbers: ABCD is big-endian, and DCBA little-endian', BYTE_ORDERS).default('ABCD'),
  stuffing: choice('Frames end in a byte that this keeps out of their data', ['cobs', 'slip']).optional(),
  sync: hexBytes('What every frame begins with, such as `AA 55`').optional(),
  trailer: hexBytes('What every frame ends with, after its checksum').optional(),
  size: count('Bytes in every frame, all told. With no `length` or `stuffing`, by default just enough').optional(),
  length: group(
    'For frames that give their own length',
    {
      type: choice('The type of that number', ['uint8', 'uint16', 'uint32']),
      at: place('Its place. By default it follows `sync`').optional(),
      order: ownOrder,
      adjust: integer('Added to it, to give the number of bytes between it and the checksum').default(0),
    },
    'type',
  ).optional(),
  maxSize: count('The longest frame, where sizes vary').default(1024),
  checksum: group(
    'It follows the data',
    {
      type: choice('Its name', Object.keys(CHECKSUMS) as ChecksumName[]).map((type) => type, 'see below'),
      from: place('The first byte that it covers').default(0),
      order: ownOrder,
    },
    'type',
  ).optional(),
  match: oneOrMore(
    'Reads only frames that have these bytes, and passes over others quietly',
    group('Bytes at a place', { at: place('Their place'), bytes: hexBytes('The bytes') }),
  )
    .map((all) => all, 'list')
    .optional(),
  timestamp: timestampOption,
};

export type Settings = Values<typeof options>;
export type FieldSettings = Values<typeof fieldOptions>;
