import { withTimestamp } from '../fields';
import { defineFormat } from '../format';
import { DelimitedDecoder } from './delimited';
import { options } from './options';
import { FrameShape } from './shape';
import { SizedDecoder } from './sized';
import { STUFFINGS } from './stuffing';

export const binary = defineFormat({
  raw: true,
  summary: 'Each frame of bytes is a reading, with a datapoint for each of `fields`.',
  options,
  check(settings) {
    const { fields, timestamp, size, length, stuffing } = settings;
    const names = fields.map(({ name }) => name);
    const repeated = names.find((name, index) => names.indexOf(name) < index);
    if (repeated !== undefined) throw new Error(`two fields are named "${repeated}".`);
    if (timestamp !== undefined && !names.includes(timestamp))
      throw new Error(`the timestamp field "${timestamp}" is not one of the fields.`);
    const open = fields.find((field) => (field.type === 'string' || field.type === 'hex') && field.size === undefined);
    if (open && (open !== fields.at(-1) || (size ?? length ?? stuffing) === undefined))
      throw new Error(`the field "${open.name}" needs a "size".`);
    new FrameShape(settings);
  },
  create(settings, output) {
    const [shape, sink] = [new FrameShape(settings), withTimestamp(settings.timestamp, output)];
    return settings.stuffing
      ? new DelimitedDecoder(STUFFINGS[settings.stuffing], shape, sink)
      : new SizedDecoder(shape, sink);
  },
});
