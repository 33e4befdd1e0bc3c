import type { Values } from '../config/option';
import { choice, duration, size } from '../config/types';

export const bufferOptions = {
  maxSize: size('The most that the store takes on disk', { min: '256kB', max: '32GB' }).default('512MB'),
  maxAge: duration('How long delivered readings stay as history, in time that the gateway has run').default('72h'),
  flush: duration('How long an unconfirmed reading may wait in memory', { max: '1h' }).default('1s'),
  whenFull: choice('What gives way when only undelivered readings are left', ['drop-oldest', 'refuse-new']).default(
    'drop-oldest',
  ),
};

export type BufferLimits = Values<typeof bufferOptions>;
