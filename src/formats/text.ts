import { boolean, name } from '../config/types';
import { Layout } from '../reading/layout';
import { numberOf } from './fields';
import { defineFormat } from './format';
import { encodingOption, LineDecoder } from './lines';

export const text = defineFormat({
  summary: 'Each line is one datapoint.',
  options: {
    datapoint: name('Name of the datapoint').default('value'),
    numbers: boolean('A line that holds only a number gives a number').default(true),
    encoding: encodingOption,
  },
  create({ datapoint, numbers, encoding }, sink) {
    const layout = Layout.of([datapoint]);
    return new LineDecoder(encoding, sink, {
      line: (line) => sink.reading(layout, [(numbers ? numberOf(line.trim()) : undefined) ?? line]),
    });
  },
});
