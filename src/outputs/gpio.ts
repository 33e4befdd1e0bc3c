import { boolean, duration, name } from '../config/types';
import { pinOptions } from '../hardware/gpio/options';
import { openOutput } from '../hardware/gpio/pin';
import type { Cancel } from '../loop/scope';
import type { Reading } from '../reading/reading';
import type { Value } from '../reading/value';
import type { LiveOutput } from './output';

const options = {
  ...pinOptions,
  datapoint: name('The datapoint to follow: true, "on" or a number other than 0 switches the pin on'),
  safe: boolean('The state at start and stop, and whenever the value is unknown').default(false),
  maxAge: duration('A reading that was measured longer ago than this is ignored', { min: '10ms' }).default('10s'),
  timeout: duration('Returns to `safe` after this long without a value', { min: '10ms' }).optional(),
};

function stateOf(value: Value): boolean | undefined {
  if (typeof value === 'boolean') return value;
  if (typeof value === 'number' || typeof value === 'bigint') return Number.isNaN(value) ? undefined : Boolean(value);
  const word = typeof value === 'string' ? /^(?:(true|on|1)|false|off|0)$/i.exec(value.trim()) : null;
  return word ? word[1] !== undefined : undefined;
}

export const gpio: LiveOutput<typeof options> = {
  summary: 'Drives a pin from the live value of a datapoint. It never replays the buffer.',
  options,
  async follow(settings, { scope, log }, context) {
    const { datapoint, safe, maxAge, timeout } = settings;
    const set = await openOutput(scope, settings, safe);
    let cancelTimeout: Cancel | undefined;
    const take = (readings: readonly Reading[]): number => {
      // Of readings that come together only the last counts, so a relay does not rattle through them.
      const reading = readings.findLast((each) => each.get(datapoint) !== undefined);
      if (!reading) return 0;
      // Another gateway's backlog arrives now, and is old all the same.
      if (reading.arrived - reading.timestamp > maxAge * 1e3) {
        log.warn(`ignored a reading of "${reading.asset}" whose timestamp is older than "maxAge"`);
        return 0;
      }
      const state = stateOf(reading.get(datapoint) as Value);
      if (state === undefined) log.warn(`"${datapoint}" is neither on nor off, so the pin is in its safe state`);
      set(state ?? safe);
      cancelTimeout?.();
      cancelTimeout = scope.after(timeout ?? Infinity, () => {
        log.warn(`"${datapoint}" has stopped coming, so the pin is in its safe state`);
        set(safe);
      });
      return 1;
    };
    take(context.standing());
    context.follow(take);
  },
};
