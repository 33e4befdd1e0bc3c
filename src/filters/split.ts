import { name, named, oneOrMore } from '../config/types';
import { defineFilter } from './filter';
import { entriesOf } from './shared/selection';
import { compileTemplate, template } from './shared/template';

export const split = defineFilter({
  summary: 'Makes several readings of one.',
  options: {
    assets: named(
      'Each new asset, as a template, with its datapoints. Others stay behind',
      oneOrMore('Its datapoints', name('A datapoint')),
      1000,
    ).optional(),
    into: template('Without `assets`: the asset for each datapoint').default('$ASSET$_$DATAPOINT$'),
  },
  create({ assets, into }) {
    if (!assets)
      return (reading) =>
        entriesOf(reading).map((entry) => reading.withEntries([entry]).renamed(into(reading, entry[0])));
    const groups = Array.from(assets, ([asset, names]) => ({
      asset: compileTemplate(asset),
      has: (own: string) => names.includes(own),
    }));
    const rest = { asset: compileTemplate('$ASSET$'), has: (own: string) => !groups.some(({ has }) => has(own)) };
    return (reading) =>
      [...groups, rest].flatMap(({ asset, has }) => {
        const own = entriesOf(reading).filter(([each]) => has(each));
        return own.length > 0 ? reading.withEntries(own).renamed(asset(reading)) : [];
      });
  },
});
