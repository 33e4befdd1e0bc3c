import { choice, integer, name, number, string } from '../config/types';
import { defineStateful } from './filter';
import { numberOf } from './shared/selection';
import { type SavedSeries, Series } from './shared/series';

interface Progress {
  number: number;
  previous?: number;
  /** The way it last moved. */
  slope: number;
}

const firstBatch = (): Progress => ({ number: 1, slope: 0 });

export const batch = defineStateful<SavedSeries<Progress>>()({
  summary: "Labels each of an asset's readings with a number that rises at each event.",
  options: {
    watch: name('The datapoint that shows the events'),
    event: choice('Crossing `level` upwards or downwards, or the first value after a turn', [
      'rising',
      'falling',
      'peak',
      'trough',
    ]).default('rising'),
    level: number('For `rising` and `falling`').default(0),
    name: name('The datapoint for the label').default('batch'),
    prefix: string('Before the number').default('batch_'),
    digits: integer('Zeros fill the number out to this many', { min: 1, max: 15 }).default(5),
    suffix: string('After the number').default(''),
  },
  resume({ watch, event, level, name, prefix, digits, suffix }, saved, saveSoon) {
    const series = new Series(saved);
    const happens = (previous: number, value: number, slope: number): boolean => {
      if (event === 'rising') return previous <= level && value > level;
      if (event === 'falling') return previous > level && value <= level;
      return event === 'peak' ? slope > 0 && value < previous : slope < 0 && value > previous;
    };
    return {
      save: () => series.all,
      transform(reading) {
        const given = reading.get(watch);
        const value = typeof given === 'boolean' ? Number(given) : numberOf(given);
        const progress =
          value === undefined ? series.get(reading.asset) : series.getOrAdd(reading.asset, '', firstBatch);
        if (!progress) return reading;
        if (value !== undefined) {
          const { previous = value, slope } = progress;
          if (happens(previous, value, slope)) {
            progress.number++;
            saveSoon();
          }
          [progress.previous, progress.slope] = [value, Math.sign(value - previous) || slope];
        }
        return reading.with(name, prefix + String(progress.number).padStart(digits, '0') + suffix);
      },
    };
  },
});
