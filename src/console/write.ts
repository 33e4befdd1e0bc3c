import { parseJson } from '../reading/json-read';
import type { Value } from '../reading/value';
import { type Command, runningGateway } from './command';
import { table } from './layout';

function valueOf(text: string, wantsText: boolean): Value {
  if (wantsText && !text.startsWith('"')) return text;
  if (/^(on|off)$/i.test(text)) return text.length === 2;
  try {
    return parseJson(text, 0);
  } catch {
    return text;
  }
}

export const writeCommands: Record<string, Command> = {
  set: {
    argument: '[TARGET VALUE]',
    summary: 'Writes to a listed pin, register or node. Alone, lists them',
    choices: ({ gateway }) => [...(gateway?.configuration.writeBack?.targets.keys() ?? [])],
    async run(service, argument) {
      const { writeBack } = runningGateway(service);
      if (!writeBack) throw new Error('Nothing may be set: the configuration has no "writeBack".');
      const { targets } = writeBack.settings;
      if (argument === '') return table([['TARGET', 'TAKES'], ...writeBack.describe()]);
      // A name may hold spaces.
      const name =
        [...targets.keys()].sort((a, b) => b.length - a.length).find((each) => argument.startsWith(`${each} `)) ??
        argument.split(' ')[0];
      const text = argument.slice(name.length).trim();
      if (text === '') throw new Error('Type "set TARGET VALUE".');
      await writeBack.set(name, valueOf(text, targets.get(name)?.kind === 'string'), 'the console');
      return [`${name} is set to ${text}.`];
    },
  },
};
