import { suggest } from '../config/suggest';
import { formatEntry, LEVELS } from '../log/sink';
import type { Command } from './command';

const USUAL_COUNT = 20;

export const logCommands: Record<string, Command> = {
  log: {
    argument: '[COUNT]',
    summary: `The last ${USUAL_COUNT} entries of the log, or up to 200`,
    run({ runtime }, count) {
      if (!/^([1-9]\d*)?$/.test(count)) throw new Error('Give a count, "follow" or "level".');
      return runtime.logs.tail.slice(-Number(count || USUAL_COUNT)).map((entry) => formatEntry(entry));
    },
  },
  'log follow': {
    summary: 'The log as it is written',
    run:
      ({ runtime }) =>
      (show) =>
        runtime.logs.follow((entry) => show(() => formatEntry(entry))),
  },
  'log level': {
    argument: '[LEVEL]',
    summary: 'Shows the level, or sets it until the next reload',
    choices: () => LEVELS,
    run({ runtime: { logs } }, word) {
      const level = word === '' ? logs.level : LEVELS.find((each) => each === word.toLowerCase());
      if (!level) throw new Error(`Unknown level "${word}". ${suggest(word, LEVELS)}`);
      logs.level = level;
      return [`The log level is ${level}.`];
    },
  },
};
