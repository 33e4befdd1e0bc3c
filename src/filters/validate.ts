import { name, oneOrMore } from '../config/types';
import { defineFilter } from './filter';
import { formula, parseExpression } from './shared/language';
import { actOnVerdict, verdictOptions } from './shared/verdict';

const condition = name('A condition').map((text) => ({ text, holds: parseExpression(text) }), 'expression');

export const validate = defineFilter({
  summary: 'Fails a reading for which an expression is false, or has no result.',
  options: { expressions: oneOrMore('All must hold', condition), ...verdictOptions },
  create: ({ expressions, ...verdict }) =>
    actOnVerdict(verdict, (reading) => {
      const broken = expressions.find(({ holds }) => !holds(reading));
      return broken && `${broken.text} ${broken.holds(reading) === undefined ? 'has no result' : 'is false'}`;
    }),
});

export const threshold = defineFilter({
  summary: 'Passes only the readings for which an expression is true.',
  options: { expression: formula('The condition') },
  create:
    ({ expression }) =>
    (reading) =>
      expression(reading) ? reading : undefined,
});
