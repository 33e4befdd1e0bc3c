import { Layout } from '../reading/layout';
import type { Reading } from '../reading/reading';
import { detach } from '../reading/value';
import { defineStateful } from './filter';
import { formula } from './shared/language';
import { template } from './shared/template';
import { checkWindow, type Reducer, type SavedWindows, sized, windowOptions, Windows } from './shared/windows';

interface Tally {
  total: number;
  counts: Map<string, number>;
}

const MOST_CATEGORIES = 100;
const LONGEST_CATEGORY = 100;
const ONE = Layout.of(['one']);

const { samples, window, grace } = windowOptions;

export const inventory = defineStateful<SavedWindows<Tally>>()({
  summary: "Counts an asset's readings, 100 at a time unless a window is given. The readings themselves go on.",
  options: {
    by: formula(
      `Counts each of its values too. Those after the first ${MOST_CATEGORIES} are counted as \`other\``,
    ).optional(),
    samples,
    window,
    grace,
    into: template("The result's asset").default('$ASSET$_inventory'),
  },
  check: (settings) => checkWindow(settings),
  resume({ by, into, ...settings }, saved) {
    let current: Reading;
    const reducer: Reducer<Tally> = {
      start: () => ({ total: 0, counts: new Map() }),
      add(tally) {
        tally.total++;
        if (!by) return;
        const category = String(by(current) ?? 'other').slice(0, LONGEST_CATEGORY);
        const key =
          category !== 'total' && (tally.counts.has(category) || tally.counts.size < MOST_CATEGORIES)
            ? detach(category)
            : 'other';
        tally.counts.set(key, (tally.counts.get(key) ?? 0) + 1);
      },
      finish: ({ total, counts }) => [...counts, ['total', total]],
    };
    const windows = new Windows(
      sized({ ...settings, datapoint: () => [0], into: () => into(current), input: 'drop' }, 100),
      reducer,
      saved,
    );
    const count = windows.transform;
    windows.transform = (reading) => [reading, ...count((current = reading).withValues([1], ONE))];
    return windows;
  },
});
