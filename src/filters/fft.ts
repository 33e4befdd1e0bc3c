import Fft from 'fft.js';
import { choice, integer, number } from '../config/types';
import { defineStateful } from './filter';
import { type SavedWindows, windowOptions, Windows } from './shared/windows';

const { datapoint, into, input } = windowOptions;

/** Each is a - b cos x + c cos 2x, over one period. */
const TAPERS = { none: [1, 0, 0], hann: [0.5, 0.5, 0], hamming: [0.54, 0.46, 0], blackman: [0.42, 0.5, 0.08] };

const total = (bins: Float64Array, of = (bin: number): number => bin): number =>
  bins.reduce((sum, bin) => sum + of(bin), 0);
const BANDS = {
  average: (bins: Float64Array) => total(bins) / bins.length,
  peak: (bins: Float64Array) => bins.reduce((most, bin) => Math.max(most, bin)),
  sum: (bins: Float64Array) => total(bins),
  rms: (bins: Float64Array) => Math.sqrt(total(bins, (bin) => bin * bin) / bins.length),
};

/** The bins that are left for the bands, from the first to below the second. */
const range = (samples: number, skipLow: number, skipHigh: number): number[] =>
  [skipLow, 100 - skipHigh].map((percent) => Math.round((samples * percent) / 200));

export const fft = defineStateful<SavedWindows<number[]>>()({
  summary: 'Gives the amplitudes in each window of samples: a sine of amplitude 3 reads 3.',
  options: {
    samples: integer('A power of two', { min: 4, max: 65_536 }).default(64),
    result: choice("The spectrum under the datapoint's name, or that measure of each band as `NAME_band0`", [
      'spectrum',
      ...(Object.keys(BANDS) as (keyof typeof BANDS)[]),
    ]).default('spectrum'),
    bands: integer('How many bands', { min: 1, max: 1000 }).default(3),
    skipLow: number('The percentage of lowest bins that is in no band', { min: 0, max: 99 }).default(0),
    skipHigh: number('And of the highest', { min: 0, max: 99 }).default(0),
    taper: choice(
      'The window function, whose loss of amplitude is made up',
      Object.keys(TAPERS) as (keyof typeof TAPERS)[],
    ).default('none'),
    datapoint,
    into,
    input,
  },
  check({ samples, result, bands, skipLow, skipHigh }) {
    if (samples & (samples - 1))
      throw new Error(`"samples" must be a power of two, such as ${2 ** Math.round(Math.log2(samples))}.`);
    const [from, to] = range(samples, skipLow, skipHigh);
    if (result !== 'spectrum' && to - from < bands)
      throw new Error(`${Math.max(to - from, 0)} bins cannot make ${bands} bands.`);
  },
  resume({ result, bands, skipLow, skipHigh, taper, ...settings }, saved) {
    const { samples } = settings;
    const [transform, [a, b, c]] = [new Fft(samples), TAPERS[taper]];
    const angle = (2 * Math.PI) / samples;
    const weights = Float64Array.from(
      { length: samples },
      (_, n) => (a - b * Math.cos(angle * n) + c * Math.cos(2 * angle * n)) / a / samples,
    );
    const [from, to] = range(samples, skipLow, skipHigh);
    const edge = (band: number): number => from + Math.round((band * (to - from)) / bands);
    const complex = new Float64Array(2 * samples);
    return new Windows<number[]>(
      { ...settings, window: undefined, grace: 0 },
      {
        keepsValues: true,
        start: () => [],
        add: (values, value) => values.push(value),
        finish(values, name) {
          transform.realTransform(
            complex,
            values.map((value, n) => value * weights[n]),
          );
          // Each frequency but zero has the other half of its amplitude in its mirror image.
          const bins = Float64Array.from(
            { length: samples / 2 },
            (_, k) => (k > 0 ? 2 : 1) * Math.hypot(complex[2 * k], complex[2 * k + 1]),
          );
          if (result === 'spectrum') return [[name, bins]];
          return Array.from({ length: bands }, (_, band) => [
            `${name}_band${band}`,
            BANDS[result](bins.subarray(edge(band), edge(band + 1))),
          ]);
        },
      },
      saved,
    );
  },
});
