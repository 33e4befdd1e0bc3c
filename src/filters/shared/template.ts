import type { Option } from '../../config/option';
import { name } from '../../config/types';
import { valueToJson } from '../../reading/json-write';
import type { Reading } from '../../reading/reading';
import type { Value } from '../../reading/value';

/** `datapoint` is the one that is being worked on, if any. */
type Template = (reading: Reading, datapoint?: string) => string;

const textOf = (value: Value): string => (typeof value === 'string' ? value : valueToJson(value));

/** `$ASSET$`, `$DATAPOINT$`, a datapoint's value as `$name$` or `$name|default$`, and `$$` for a dollar. */
export function compileTemplate(text: string): Template {
  const parts = text.split(/\$([^$]*)\$/).map((part, index): Template => {
    if (index % 2 === 0) return () => part;
    if (part === '') return () => '$';
    if (part === 'ASSET') return ({ asset }) => asset;
    const [wanted, ...fallback] = part.split('|');
    return (reading, datapoint) => {
      const value = wanted === 'DATAPOINT' ? datapoint : reading.get(wanted);
      return value === undefined ? fallback.join('|') : textOf(value);
    };
  });
  return (reading, datapoint) => parts.reduce((whole, part) => whole + part(reading, datapoint), '');
}

export const template = (description: string): Option<Template> => name(description).map(compileTemplate, 'template');
