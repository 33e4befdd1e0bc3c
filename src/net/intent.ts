import type { Values } from '../config/option';
import { choice, duration, group, size } from '../config/types';

const fields = {
  category: choice('What kind of traffic it is', ['query', 'bulk', 'control', 'keepalive', 'stream']).optional(),
  size: size('How much will be sent').optional(),
  bitrate: size('How much will be sent in each second').optional(),
  duration: duration('How long the connection will last').optional(),
  burstiness: choice('How the bytes are spread over that time', ['none', 'regular', 'random', 'bulk']).optional(),
  timeliness: choice('How much delay matters, from most to least', [
    'interactive',
    'stream',
    'transfer',
    'background',
  ]).optional(),
  resilience: choice('How well it bears a lost connection', ['sensitive', 'tolerant', 'resilient']).optional(),
};

/** What a connection is for. Sizes are in bytes and times in milliseconds. It is a hint, and guarantees nothing. */
export type Intent = Partial<Values<typeof fields>>;

/** Gives only what was written, so that it can be spread over a part's own intent. */
export const intent = group('Tells the [policy](network.md#policies) more about this traffic', fields)
  .map((values): Intent => Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)))
  .default({});
