import { defineFormat } from '../format';
import { BlockDecoder } from './blocks';

export const vedirect = defineFormat({
  summary: "Victron's VE.Direct text protocol. Each block whose checksum holds is a reading.",
  options: {},
  create: (_, sink) => new BlockDecoder(sink),
});
