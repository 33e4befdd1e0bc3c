import { number } from '../config/types';
import type { Value } from '../reading/value';
import { defineFilter } from './filter';
import { datapoints, mapPicked } from './shared/selection';

export const scale = defineFilter({
  summary: 'Multiplies numeric datapoints by a factor and adds an offset.',
  options: {
    datapoint: datapoints('Datapoints to change'),
    factor: number('Multiplier').default(1),
    offset: number('Added after multiplying').default(0),
  },
  create({ datapoint, factor, offset }) {
    // No double is exactly 0.1, so 217 * 0.1 is 21.700000000000003. But 217 / 10 is 21.7.
    const divisor = /^1e-\d$/.test(factor.toExponential()) ? Math.round(1 / factor) : undefined;
    const scaleNumber = (value: number): number => (divisor ? value / divisor : value * factor) + offset;
    const whole = Number.isInteger(factor) && Number.isInteger(offset);
    const scaleValue = (value: Value): Value => {
      if (typeof value === 'number') return scaleNumber(value);
      if (typeof value !== 'bigint') return value;
      const exact = whole ? value * BigInt(factor) + BigInt(offset) : undefined;
      return exact !== undefined && exact >= -(2n ** 63n) && exact < 2n ** 64n ? exact : scaleNumber(Number(value));
    };
    return (reading) => mapPicked(reading, datapoint, scaleValue);
  },
});
