import { pattern } from '../config/pattern';
import { choice, oneOrMore } from '../config/types';
import { typeOf } from '../reading/value';
import { defineFilter } from './filter';
import { entriesOf } from './shared/selection';

const TYPES = ['number', 'string', 'boolean', 'array', 'matrix', 'dictionary', 'list', 'image', 'buffer'] as const;

export const select = defineFilter({
  summary: 'Keeps or removes assets and datapoints. A reading with nothing left is dropped.',
  options: {
    keepAssets: pattern('Drops all other assets').optional(),
    removeAssets: pattern('Drops these assets').optional(),
    keep: pattern('Removes all other datapoints').optional(),
    remove: pattern('Removes these datapoints').optional(),
    keepTypes: oneOrMore('Removes datapoints of all other types', choice('A type', TYPES)).optional(),
    removeTypes: oneOrMore('Removes datapoints of these types', choice('A type', TYPES)).optional(),
  },
  create:
    ({ keepAssets, removeAssets, keep, remove, keepTypes, removeTypes }) =>
    (reading) => {
      if (keepAssets?.(reading.asset) === false || removeAssets?.(reading.asset)) return undefined;
      const kept = entriesOf(reading).filter(([name, value]) => {
        const type = typeOf(value);
        return (
          keep?.(name) !== false &&
          !remove?.(name) &&
          keepTypes?.includes(type) !== false &&
          !removeTypes?.includes(type)
        );
      });
      return kept.length === reading.values.length ? reading : kept.length > 0 ? reading.withEntries(kept) : undefined;
    },
});
