import { choice, oneOrMore } from '../config/types';
import { defineStateful } from './filter';
import { accumulate, type Moments, noMoments, varianceOf } from './shared/moments';
import { checkWindow, type SavedWindows, windowOptions, Windows } from './shared/windows';

interface Sum extends Moments {
  minimum: number;
  maximum: number;
  values: number[];
}

const sorted = ({ values }: Sum): Float64Array => Float64Array.from(values).sort();

function median(sum: Sum): number {
  const all = sorted(sum);
  return all[(all.length - 1) >> 1] / 2 + all[all.length >> 1] / 2;
}

/** Of values that are equally common, the lowest. */
function mode(sum: Sum): number {
  const all = sorted(sum);
  let [best, longest] = [all[0], 0];
  for (let from = 0, to = 0; from < all.length; from = to) {
    while (all[to] === all[from]) to++;
    if (to - from > longest) [best, longest] = [all[from], to - from];
  }
  return best;
}

const MEASURES = {
  mean: (sum: Sum) => sum.mean,
  median,
  mode,
  minimum: (sum: Sum) => sum.minimum,
  maximum: (sum: Sum) => sum.maximum,
  deviation: (sum: Sum) => Math.sqrt(varianceOf(sum)),
  variance: varianceOf,
  count: (sum: Sum) => sum.count,
};

const USUAL: (keyof typeof MEASURES)[] = ['mean', 'minimum', 'maximum'];

export const statistics = defineStateful<SavedWindows<Sum>>()({
  summary: 'Gives measures of each window, named as in `speed_mean`. A window is a minute unless one is given.',
  options: {
    measures: oneOrMore(
      'By default mean, minimum and maximum. Deviation and variance are of the population',
      choice('A measure', Object.keys(MEASURES) as (keyof typeof MEASURES)[]),
    ).optional(),
    ...windowOptions,
  },
  check: (settings) => checkWindow(settings),
  resume({ measures = USUAL, ...settings }, saved) {
    const keepsValues = measures.includes('median') || measures.includes('mode');
    return new Windows<Sum>(
      { ...settings, window: settings.window ?? (settings.samples === undefined ? 60_000 : undefined) },
      {
        keepsValues,
        start: () => ({ ...noMoments(), minimum: Infinity, maximum: -Infinity, values: [] }),
        add(sum, value) {
          accumulate(sum, value);
          sum.minimum = Math.min(sum.minimum, value);
          sum.maximum = Math.max(sum.maximum, value);
          if (keepsValues) sum.values.push(value);
        },
        finish: (sum, datapoint) => measures.map((measure) => [`${datapoint}_${measure}`, MEASURES[measure](sum)]),
      },
      saved,
    );
  },
});
