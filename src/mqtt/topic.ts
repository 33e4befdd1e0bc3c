import type { Option } from '../config/option';
import { suggest } from '../config/suggest';
import { name } from '../config/types';

// MQTT 5.0, 1.5.4 and 4.7: wildcards, and the code points for which a broker may close the connection.
const FORBIDDEN = /[+#\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/gu;
const PLACEHOLDER = /\{(\w*)\}/g;
const LONGEST_LEVEL = 1000;
const LONGEST_TEMPLATE = 1000;

/** A name as exactly one level of a topic. */
export function topicLevel(text: string): string {
  return text.slice(0, LONGEST_LEVEL).replace(FORBIDDEN, '_').replaceAll('/', '_') || '_';
}

export function topicTemplate(description: string, placeholders: readonly string[]): Option<string> {
  return name(description).map((template) => {
    if (template.match(FORBIDDEN)) throw new Error('a topic cannot hold +, # or control characters.');
    const used = Array.from(template.matchAll(PLACEHOLDER), ([, word]) => word);
    if (template.length > LONGEST_TEMPLATE || used.length > 16) throw new Error('this topic is too long.');
    const unknown = used.find((word) => !placeholders.includes(word));
    if (unknown !== undefined) throw new Error(`unknown placeholder {${unknown}}. ${suggest(unknown, placeholders)}`);
    return template;
  }, 'topic');
}

export function fillTopic(template: string, values: Readonly<Record<string, string>>): string {
  const topic = template.replace(PLACEHOLDER, (_, word: string) => topicLevel(values[word]));
  // Topics that start with $ are the broker's own, and wildcards do not match them.
  return template.startsWith('$') ? topic : topic.replace(/^\$/, '_');
}

/** MQTT 5.0, 4.7.1: a wildcard fills a whole level, and # is the last. */
export const topicFilter = (description: string): Option<string> =>
  name(description).map((filter) => {
    const plain = filter.replace(/(?<=^|\/)(\+(?=\/|$)|#$)/g, '');
    if (plain.match(FORBIDDEN) || filter.length > LONGEST_TEMPLATE)
      throw new Error('+ stands for one whole level, and # for all the last ones.');
    return filter;
  }, 'topic filter');

export function matchesFilter(filter: string, topic: string): boolean {
  const [wanted, levels] = [filter.split('/'), topic.split('/')];
  if (topic.startsWith('$') && /^[+#]/.test(filter)) return false;
  const fits = wanted.every(
    (level, index) => level === '#' || (index < levels.length && (level === '+' || level === levels[index])),
  );
  return fits && (wanted.at(-1) === '#' || wanted.length === levels.length);
}
