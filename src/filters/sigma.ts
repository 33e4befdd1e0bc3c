import { boolean, integer, number } from '../config/types';
import { defineStateful } from './filter';
import { accumulate, type Moments, noMoments, varianceOf } from './shared/moments';
import { datapoints, numberOf } from './shared/selection';
import { type SavedSeries, Series } from './shared/series';
import { actOnVerdict, verdictOptions } from './shared/verdict';

export const sigma = defineStateful<SavedSeries<Moments>>()({
  summary: 'Learns the mean and spread of each number, and then fails a reading that lies too far out.',
  options: {
    datapoint: datapoints('The numbers to watch'),
    learn: integer('How many values it learns from. They all pass', { min: 2 }).default(1000),
    factor: number('How many standard deviations from the mean still pass', { min: 0 }).default(3),
    keepLearning: boolean('Goes on learning from values that pass').default(false),
    ...verdictOptions,
  },
  resume({ datapoint, learn, factor, keepLearning, ...verdict }, saved, saveSoon) {
    const series = new Series(saved);
    const transform = actOnVerdict(verdict, (reading) => {
      const { asset, names, values } = reading;
      let reason: string | undefined;
      for (const index of datapoint(reading)) {
        const value = numberOf(values[index]);
        if (value === undefined) continue;
        const moments = series.getOrAdd(asset, names[index], noMoments);
        const learning = moments.count < learn;
        if (!learning && Math.abs(value - moments.mean) > factor * Math.sqrt(varianceOf(moments))) {
          reason ??= `${names[index]} is ${value}, over ${factor} sigma from ${Number(moments.mean.toPrecision(6))}`;
        } else if (learning || keepLearning) accumulate(moments, value);
        if (learning && moments.count === learn) saveSoon();
      }
      return reason;
    });
    return { transform, save: () => series.all };
  },
});
