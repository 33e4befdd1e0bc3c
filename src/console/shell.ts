import { suggest } from '../config/suggest';
import type { Service } from '../gateway/service';
import { summarise } from '../gateway/status';
import { version } from '../config/version';
import { messageOf, printable } from '../log/printable';
import type { Command, Reply } from './command';
import { table } from './layout';
import { logCommands } from './log';
import { machineCommands } from './machine';
import { networkCommands } from './network';
import { pipelineCommands } from './pipeline';
import { setupCommands } from './setup';
import type { Terminal } from './terminal';
import { writeCommands } from './write';

const HISTORY_LENGTH = 100;
const LEAVING = ['exit', 'logout', 'quit'];
const KEYS = 'Tab completes, the arrows edit and recall, and Ctrl-C cancels.';

const COMMANDS: Record<string, Command> = {
  ...pipelineCommands,
  ...networkCommands,
  ...logCommands,
  ...machineCommands,
  ...setupCommands,
  ...writeCommands,
  help: {
    argument: '[COMMAND]',
    summary: 'This list',
    choices: () => Object.keys(COMMANDS),
    run(_, wanted) {
      const rows = Object.entries(COMMANDS)
        .filter(([name]) => name.startsWith(wanted))
        .map(([name, { argument = '', summary }]) => [`${name} ${argument}`, summary]);
      if (rows.length === 0) throw unknown(wanted);
      return wanted === '' ? [...table(rows), KEYS] : table(rows);
    },
  },
  exit: { summary: 'Leaves. So does Ctrl-D', run: () => [] },
};

export const isCommand = (word: string): boolean => Object.hasOwn(COMMANDS, word) && !LEAVING.includes(word);

const unknown = (word: string): Error => {
  const advice = suggest(word, Object.keys(COMMANDS));
  return new Error(`Unknown command "${word}". ${advice.startsWith('Did') ? advice : 'Type "help".'}`);
};

/** A command is one word or two. The rest of the line is its argument, spaces and all. */
export async function execute(service: Service, typed: string): Promise<Reply> {
  const line = typed.trim().replace(/^\?/, 'help');
  if (line === '' || line.startsWith('#') || LEAVING.includes(line)) return [];
  const words = line.split(/\s+/);
  const name = [words.slice(0, 2).join(' '), words[0]].find((each) => Object.hasOwn(COMMANDS, each.toLowerCase()));
  if (name === undefined) throw unknown(words[0]);
  const command = COMMANDS[name.toLowerCase()];
  const argument = line.replace(name.includes(' ') ? /^\S+\s+\S+\s*/ : /^\S+\s*/, '');
  if (argument !== '' && command.argument === undefined) throw new Error(`Nothing may follow "${name}".`);
  return command.run(service, argument);
}

/** What anyone at the terminal may see: enough to know that something is wrong, and nothing of the readings. */
export function banner({ gateway, problem }: Service): string[] {
  const status = gateway?.status();
  return [
    `Tidegate ${version}${status ? ` on ${status.name}` : ''}`,
    status ? summarise(status) : 'The gateway is not running:',
    ...(status || problem === undefined ? [] : problem.split('\n')),
  ];
}

/** Resolves when the person leaves or has gone. */
export async function converse(service: Service, terminal: Terminal): Promise<void> {
  const history: string[] = [];
  const choices = (): string[] =>
    Object.entries(COMMANDS)
      .flatMap(([name, command]) => [name, ...(command.choices?.(service) ?? []).map((each) => `${name} ${each}`)])
      .filter((choice) => choice === printable(choice));
  await terminal.print([...banner(service), 'Type "help" for the commands.']);
  for (;;) {
    const line = (await terminal.ask({ prompt: 'tidegate> ', history, choices }))?.trim();
    if (line === undefined || LEAVING.includes(line)) return;
    if (line !== '' && !line.includes(' password ') && line !== history.at(-1) && history.push(line) > HISTORY_LENGTH)
      history.shift();
    const reply = await execute(service, line).catch((error: unknown) => messageOf(error).split('\n'));
    await (Array.isArray(reply) ? terminal.print(reply) : terminal.follow(reply));
  }
}
