import { name, named } from '../config/types';
import { defineFilter } from './filter';
import { withDistinct } from './shared/renaming';
import { entriesOf } from './shared/selection';
import { template } from './shared/template';

export const rename = defineFilter({
  summary: 'Renames the asset, datapoints, or both.',
  options: {
    to: template("The asset's new name").optional(),
    datapoints: named('Each old name with its new one', name('The new name'), 10_000).default({}),
  },
  create:
    ({ to, datapoints }) =>
    (reading) => {
      const mapped = reading.names.some((old) => datapoints.has(old))
        ? withDistinct(
            reading,
            entriesOf(reading).map(([old, value]) => [datapoints.get(old) ?? old, value]),
          )
        : reading;
      return mapped.renamed(to?.(reading) || reading.asset);
    },
});
