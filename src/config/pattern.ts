import type { RE2JS as Regex } from 're2js';
import type { Option } from './option';
import { string } from './types';

/** Whether a whole name matches. */
export type Pattern = (name: string) => boolean;

const MOST_REMEMBERED = 1000;
const LONGEST_REMEMBERED = 200;

/** RE2 matches in linear time, whatever the expression. */
export function compileRegex(source: string): Regex {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- options are read synchronously
  const { RE2JS } = require('re2js') as typeof import('re2js');
  try {
    // FogLAMP's manual writes a repeat as {i, j}, which RE2 would take for plain text.
    return RE2JS.compile(source.replace(/\{ *(\d+) *, *(\d*) *\}/g, '{$1,$2}'), RE2JS.DOTALL);
  } catch (error) {
    const cause = (error as Error).message.replace('error parsing regexp: ', '');
    const hint = source.startsWith('*') ? 'Write .* for any text' : 'There are no back-references or look-arounds';
    throw new Error(`not a valid regular expression: ${cause}. ${hint}.`, { cause: error });
  }
}

/** Plain names and `.*` do not need RE2 loaded. */
function compile(source: string): Pattern {
  if (source === '' || source === '.*') return () => true;
  if (!/[\\^$.|?*+()[\]{}]/.test(source)) return (name) => name === source;
  const expression = compileRegex(source);
  // An object's keys are copied, where a Map's could keep alive the whole request that a name was cut from.
  let answers = Object.create(null) as Record<string, boolean | undefined>;
  let remembered = 0;
  return (name) => {
    if (name.length > LONGEST_REMEMBERED) return expression.matches(name);
    const known = answers[name];
    if (known !== undefined) return known;
    if (++remembered > MOST_REMEMBERED) [answers, remembered] = [Object.create(null) as typeof answers, 1];
    return (answers[name] = expression.matches(name));
  };
}

export function pattern(description: string): Option<Pattern> {
  return string(description).map(compile, 'regular expression');
}
