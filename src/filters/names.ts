import { Option } from '../config/option';
import { type Pattern, pattern } from '../config/pattern';
import { list, name } from '../config/types';
import { defineFilter } from './filter';
import { actOnVerdict, verdictOptions } from './shared/verdict';

function allowed(description: string): Option<Pattern | undefined> {
  const [matching, listed] = [pattern(description), list(description, name('A name')).map((all) => new Set(all))];
  return new Option<Pattern>({
    type: 'regular expression, or list of names',
    description,
    schema: { anyOf: [matching.declared.schema, listed.declared.schema] },
    read(node) {
      if (node.kind !== 'list') return matching.parse(node);
      const all = listed.parse(node);
      return (each) => all.has(each);
    },
  }).optional();
}

export const names = defineFilter({
  summary: 'Fails a reading whose names break a convention.',
  options: {
    assets: allowed('The assets that pass'),
    datapoints: allowed('The datapoints that pass'),
    ...verdictOptions,
  },
  create: ({ assets, datapoints, ...verdict }) =>
    actOnVerdict(verdict, (reading) => {
      if (assets?.(reading.asset) === false) return `the asset ${reading.asset} is not allowed`;
      const wrong = reading.names.find((each) => datapoints?.(each) === false);
      return wrong === undefined ? undefined : `the datapoint ${wrong} is not allowed`;
    }),
});
