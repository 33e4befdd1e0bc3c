import { choice, name } from '../config/types';
import { defineFilter } from './filter';
import { formula } from './shared/language';

export const expression = defineFilter({
  summary: 'Adds or replaces a datapoint with the value of an expression.',
  options: {
    name: name('The datapoint').default('calculated'),
    expression: formula('Its value'),
    otherwise: choice('With no result: passes the reading as it is, sets the datapoint to null, or drops the reading', [
      'pass',
      'empty',
      'drop',
    ]).default('pass'),
  },
  create:
    ({ name, expression, otherwise }) =>
    (reading) => {
      const result = expression(reading) ?? (otherwise === 'empty' ? NaN : undefined);
      return result !== undefined ? reading.with(name, result) : otherwise === 'pass' ? reading : undefined;
    },
});
