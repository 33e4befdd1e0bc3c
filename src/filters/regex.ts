import { compileRegex } from '../config/pattern';
import { choice, group, list, name, string } from '../config/types';
import { defineFilter } from './filter';
import { withDistinct } from './shared/renaming';
import { datapoints, entriesOf, mapPicked } from './shared/selection';

/** So that rules cannot blow a text up. */
const LONGEST_RESULT = 1024 * 1024;
const REFERENCE = /\$(\$|&|\d{1,2})|\\(\d)/;

const rule = group('A replacement', {
  match: name('What to find, anywhere in the text').map(compileRegex, 'regular expression'),
  replace: string('What to put in each place. `$1` is a group, `$0` the whole, and `$$` a dollar').default(''),
}).map(({ match, replace }) => {
  const pieces = replace.split(REFERENCE);
  /** Plain text, or the number of a group. */
  const parts = pieces.flatMap((piece, index) =>
    piece === undefined ? [] : index % 3 === 0 || piece === '$' ? piece : Number(piece) || 0,
  );
  const beyond = parts.find((part) => typeof part === 'number' && part > match.groupCount());
  if (beyond !== undefined) throw new Error(`"replace" names group ${beyond}, and "match" has ${match.groupCount()}.`);
  return (text: string): string => {
    const matcher = match.matcher(text);
    let [result, at] = ['', 0];
    // After ".*" has taken the whole text, it would match once more at the end.
    for (let found = false; matcher.find() && !(found && matcher.end() === at); found = true) {
      result += text.slice(at, matcher.start());
      for (const part of parts) result += typeof part === 'string' ? part : (matcher.group(part) ?? '');
      at = matcher.end();
      if (result.length > LONGEST_RESULT) throw new Error(`a text has grown beyond ${LONGEST_RESULT} characters`);
    }
    return result + text.slice(at);
  };
});

export const regex = defineFilter({
  summary: 'Finds and replaces in text values, or in names.',
  options: {
    rules: list('Each works on the result of the one before', rule, { min: 1 }),
    scope: choice('What to work on. `names` is both of the asset and of datapoints', [
      'values',
      'asset',
      'datapoints',
      'names',
    ]).default('values'),
    datapoint: datapoints('The datapoints whose values or names are changed'),
  },
  create({ rules, scope, datapoint }) {
    const rewrite = (text: string): string => rules.reduce((result, apply) => apply(result), text);
    return (reading) => {
      if (scope === 'values')
        return mapPicked(reading, datapoint, (value) => (typeof value === 'string' ? rewrite(value) : value));
      const renamed = scope === 'datapoints' ? reading : reading.renamed(rewrite(reading.asset) || reading.asset);
      if (scope === 'asset') return renamed;
      const entries = entriesOf(reading);
      for (const index of datapoint(reading)) entries[index][0] = rewrite(entries[index][0]);
      return withDistinct(renamed, entries);
    };
  },
});
