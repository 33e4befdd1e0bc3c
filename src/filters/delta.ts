import { choice, duration } from '../config/types';
import { defineStateful } from './filter';
import { datapoints, entriesOf } from './shared/selection';
import { type SavedSeries, Series } from './shared/series';
import { remember, type Remembered, tolerance } from './shared/tolerance';

interface Sent {
  value: Remembered;
  /** Its timestamp. */
  at: number;
}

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
    return {
      save: () => series.all,
      transform(reading) {
        const { asset, names, values, timestamp } = reading;
        const compared = datapoint(reading);
        const moved = (index: number): boolean => {
          const sent = series.get(asset, names[index]);
          // Either way, so that a step of the clock cannot put the heartbeat off.
          return !sent || hasMoved(sent.value, remember(values[index])) || Math.abs(timestamp - sent.at) >= silence;
        };
        if (compared.length === 0) return reading;
        const passing =
          mode === 'changed'
            ? compared.filter(moved)
            : compared[mode === 'any' ? 'some' : 'every'](moved)
              ? compared
              : [];
        if (passing.length === 0) return undefined;
        for (const index of passing) {
          const sent = series.get(asset, names[index]) ?? series.add(asset, names[index], { value: 0, at: 0 });
          sent.value = remember(values[index]);
          sent.at = timestamp;
        }
        if (passing.length === compared.length) return reading;
        return reading.withEntries(
          entriesOf(reading).filter((_, index) => passing.includes(index) || !compared.includes(index)),
        );
      },
    };
  },
});
