import { choice, duration } from '../config/types';
import type { Reading } from '../reading/reading';
import { defineStateful } from './filter';
import { datapoints, entriesOf } from './shared/selection';
import { type SavedSeries, Series } from './shared/series';
import { remember, type Remembered, tolerance } from './shared/tolerance';

interface Sent {
  value: Remembered;
  /** Its timestamp. */
  at: number;
}

const nothingSent = (): Sent => ({ value: 0, at: 0 });

const onlyPassing = (reading: Reading, compared: readonly number[], passing: readonly number[]): Reading =>
  reading.withEntries(entriesOf(reading).filter((_, index) => passing.includes(index) || !compared.includes(index)));

export const delta = defineStateful<SavedSeries<Sent>>()({
  summary: 'Passes a reading only if it differs enough from the last that was passed.',
  options: {
    datapoint: datapoints('The datapoints to compare'),
    tolerance: tolerance('A number must move by more than this. Any other value need only differ').default(0),
    mode: choice('Passes the reading if any has moved, or if all have; or passes only those that have', [
      'any',
      'all',
      'changed',
    ]).default('any'),
    heartbeat: duration('A datapoint that has not been passed for this long counts as moved', {
      min: '1ms',
    }).optional(),
  },
  resume({ datapoint, tolerance: hasMoved, mode, heartbeat = Infinity }, saved) {
    const series = new Series(saved);
    const silence = heartbeat * 1000;
    const moved = ({ asset, names, values, timestamp }: Reading, index: number): boolean => {
      const sent = series.get(asset, names[index]);
      // Either way, so that a step of the clock cannot put the heartbeat off.
      return !sent || hasMoved(sent.value, remember(values[index])) || Math.abs(timestamp - sent.at) >= silence;
    };
    const passingOf = (reading: Reading, compared: readonly number[]): readonly number[] => {
      if (mode === 'changed') return compared.filter((index) => moved(reading, index));
      const any = mode === 'any';
      for (const index of compared) if (moved(reading, index) === any) return any ? compared : [];
      return any ? [] : compared;
    };
    return {
      save: () => series.all,
      transform(reading) {
        const { asset, names, values, timestamp } = reading;
        const compared = datapoint(reading);
        if (compared.length === 0) return reading;
        const passing = passingOf(reading, compared);
        if (passing.length === 0) return undefined;
        for (const index of passing) {
          const sent = series.getOrAdd(asset, names[index], nothingSent);
          sent.value = remember(values[index]);
          sent.at = timestamp;
        }
        if (passing.length === compared.length) return reading;
        return onlyPassing(reading, compared, passing);
      },
    };
  },
});
