import { number } from '../config/types';
import { defineStateful } from './filter';
import { datapoints, numberOf } from './shared/selection';
import { type SavedSeries, Series } from './shared/series';
import { template } from './shared/template';

const startAt = (average: number): { average: number } => ({ average });

export const ema = defineStateful<SavedSeries<{ average: number }>>()({
  summary: 'Adds an exponential moving average, which starts at the first value.',
  options: {
    datapoint: datapoints('The numbers to smooth'),
    rate: number('The weight of each new value', { min: 1e-9, max: 1 }).default(0.07),
    name: template('Where the average goes. `$DATAPOINT$` replaces the value').default('$DATAPOINT$_ema'),
  },
  resume({ datapoint, rate, name }, saved) {
    const series = new Series(saved);
    return {
      save: () => series.all,
      transform(reading) {
        let result = reading;
        for (const index of datapoint(reading)) {
          const [own, value] = [reading.names[index], numberOf(reading.values[index])];
          if (value === undefined) continue;
          const state = series.getOrAdd(reading.asset, own, startAt, value);
          state.average += rate * (value - state.average);
          result = result.with(name(reading, own), state.average);
        }
        return result;
      },
    };
  },
});
