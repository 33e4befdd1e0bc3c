import { named, number } from '../config/types';
import { defineFilter } from './filter';
import { datapoints, mapPicked, numberOf } from './shared/selection';
import { actOnVerdict, verdictOptions } from './shared/verdict';

export const enumeration = defineFilter({
  summary:
    'Turns numbers into names, and names into numbers. A value that is in neither list fails, and is left as it is.',
  options: {
    datapoint: datapoints('Datapoints to turn'),
    values: named('Each name with its number', number('Its number'), 10_000),
    ...verdictOptions,
  },
  create({ datapoint, values, ...verdict }) {
    const names = new Map([...values].reverse().map(([name, value]) => [value, name]));
    let unknown: string | undefined;
    const act = actOnVerdict(verdict, () => unknown && `${unknown} is not in the list`);
    return (reading) => {
      unknown = undefined;
      return act(
        mapPicked(reading, datapoint, (value, name) => {
          const turned = typeof value === 'string' ? values.get(value) : names.get(numberOf(value) ?? NaN);
          if (turned === undefined) unknown ??= name || '""';
          return turned ?? value;
        }),
      );
    };
  },
});
