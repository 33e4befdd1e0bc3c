import { boolean, choice, group, integer, list, name, string } from '../config/types';
import type { Reading } from '../reading/reading';
import { defineFilter } from './filter';

const component = group('A datapoint to make', {
  name: name('Its name'),
  position: integer('Which part it takes, counting from 1', { min: 1 }),
  default: string('Its value when the text has no such part').optional(),
});

export const partition = defineFilter({
  summary: 'Splits a text datapoint into several.',
  options: {
    source: name('The datapoint to split'),
    separator: name('The text between parts').default('/'),
    skipLeading: boolean('Ignores a separator at the start. On by default only for `/`').optional(),
    components: list('The datapoints to make', component, { min: 1 }),
    sourceHandling: choice('What becomes of the source after a split', ['keep', 'remove']).default('keep'),
    missing: choice('For a part that is not there. `default` gives empty text if the component has none', [
      'default',
      'ignore',
      'error',
    ]).default('default'),
    onError: choice('When the source is absent or not text, or `missing` says so', [
      'discard',
      'label',
      'rename',
    ]).default('label'),
    errorLabelName: name('The datapoint that `label` adds').default('SplitError'),
    errorLabelValue: string('Its value').default('Split Failed'),
    errorAssetName: name('The asset name that `rename` gives').default('SplitErrorAsset'),
  },
  create(options) {
    const { source, separator, components, missing, onError, skipLeading = separator === '/' } = options;
    const fail = (reading: Reading): Reading | undefined => {
      if (onError === 'label') return reading.with(options.errorLabelName, options.errorLabelValue);
      return onError === 'rename' ? reading.renamed(options.errorAssetName) : undefined;
    };
    return (reading) => {
      const text = reading.get(source);
      if (typeof text !== 'string') return fail(reading);
      const parts = (skipLeading && text.startsWith(separator) ? text.slice(separator.length) : text).split(separator);
      // Removed first, so that a component may take the source's name.
      let result = options.sourceHandling === 'remove' ? reading.without(source) : reading;
      for (const { name, position, default: fallback = '' } of components) {
        if (position <= parts.length) result = result.with(name, parts[position - 1]);
        else if (missing === 'default') result = result.with(name, fallback);
        else if (missing === 'error') return fail(reading);
      }
      return result;
    };
  },
});
