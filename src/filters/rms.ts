import { boolean } from '../config/types';
import type { Value } from '../reading/value';
import { defineStateful } from './filter';
import { checkWindow, type SavedWindows, sized, windowOptions, Windows } from './shared/windows';

interface Sum {
  count: number;
  squares: number;
  peak: number;
}

export const rms = defineStateful<SavedWindows<Sum>>()({
  summary:
    "Gives each window's root mean square, under the datapoint's name. A window is 10 samples unless one is given.",
  options: {
    peak: boolean('Adds `NAME_peak`, the greatest distance from zero').default(false),
    crest: boolean('Adds `NAME_crest`, the peak over the root mean square').default(false),
    ...windowOptions,
  },
  check: (settings) => checkWindow(settings),
  resume: ({ peak, crest, ...settings }, saved) =>
    new Windows<Sum>(
      sized(settings, 10),
      {
        start: () => ({ count: 0, squares: 0, peak: 0 }),
        add(sum, value) {
          sum.count++;
          sum.squares += value * value;
          sum.peak = Math.max(sum.peak, Math.abs(value));
        },
        finish(sum, datapoint) {
          const root = Math.sqrt(sum.squares / sum.count);
          const entries: [string, Value][] = [[datapoint, root]];
          if (peak) entries.push([`${datapoint}_peak`, sum.peak]);
          if (crest) entries.push([`${datapoint}_crest`, sum.peak / root]);
          return entries;
        },
      },
      saved,
    ),
});
