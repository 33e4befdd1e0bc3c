import { boolean, group, list, name, string } from '../config/types';
import { defineStateful } from './filter';
import { formula } from './shared/language';
import { type SavedSeries, Series } from './shared/series';

const noLabel = (): { label: string } => ({ label: '' });

export const label = defineStateful<SavedSeries<{ label: string }>>()({
  summary: 'Adds the label of the first condition that is true.',
  options: {
    name: name('The datapoint').default('label'),
    rules: list('In order', group('A rule', { when: formula('The condition'), label: string('Its label') }), {
      min: 1,
    }),
    default: string('The label when none is true. Without it, none is added').optional(),
    hold: boolean("When none is true, an asset's last label stays").default(false),
  },
  resume({ name, rules, default: fallback, hold }, saved) {
    const series = new Series(saved);
    return {
      save: () => series.all,
      transform(reading) {
        const { asset } = reading;
        const found = rules.find(({ when }) => when(reading))?.label;
        if (hold && found !== undefined) series.getOrAdd(asset, '', noLabel).label = found;
        const text = found ?? series.get(asset)?.label ?? fallback;
        return text === undefined ? reading : reading.with(name, text);
      },
    };
  },
});
