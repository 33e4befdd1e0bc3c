#!/usr/bin/env -S node --max-semi-space-size=4 --heap-growing-percent=20 --expose-gc
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { ConfigError } from '../config/node';
import { suggest } from '../config/suggest';
import { version } from '../config/version';
import { messageOf, printableLines } from '../log/printable';
import { type Command, UsageError } from './command';

const COMMANDS: Record<string, Command> = {
  init: {
    usage: 'init [-c FILE]',
    summary: 'Writes a commented starter file.',
    load: async () => (await import('./init')).init,
  },
  ports: {
    usage: 'ports',
    summary: 'Lists the serial ports and GPIO chips of this machine.',
    load: async () => (await import('./ports')).ports,
  },
  run: {
    usage: 'run -c FILE [--console PORT]',
    summary: 'Runs the gateway. SIGHUP reloads the file; SIGTERM stops.',
    flags: { console: { type: 'string' } },
    load: async () => (await import('./run')).run,
  },
  check: {
    usage: 'check -c FILE',
    summary: 'Checks the file, opening no device and no port.',
    load: async () => (await import('./check')).check,
  },
  preview: {
    usage: 'preview -c FILE SOURCE [INPUT]',
    summary: "Runs a capture through a source's format and filters.",
    mostWords: 2,
    load: async () => (await import('./preview')).preview,
  },
  status: {
    usage: 'status -c FILE [NAME@DOMAIN] [--json]',
    mostWords: 1,
    summary: 'Shows the health of the running gateway.',
    flags: { json: { type: 'boolean' } },
    load: async () => (await import('./console')).status,
  },
  console: {
    usage: 'console -c FILE [NAME@DOMAIN] [COMMAND]',
    summary: "Opens the running gateway's console, or runs given or piped commands, such as watch, reload and help.",
    mostWords: Infinity,
    load: async () => (await import('./console')).openConsole,
  },
  dump: {
    usage: 'dump -c FILE [PART] [-w OUT.pcapng] [--hex] [--host HOST] [--port N] [--recent | --disconnect]',
    summary: "Shows or saves the running gateway's traffic, until Ctrl-C.",
    flags: {
      write: { type: 'string', short: 'w' },
      hex: { type: 'boolean', short: 'x' },
      part: { type: 'string' },
      host: { type: 'string' },
      port: { type: 'string' },
      recent: { type: 'boolean' },
      disconnect: { type: 'boolean' },
    },
    mostWords: 1,
    load: async () => (await import('./dump')).dump,
  },
  export: {
    usage: 'export -c FILE [--asset NAME]... [--from TIME] [--to TIME] [--format csv|jsonl] [-o OUT]',
    summary: 'Writes out the readings in the buffer.',
    flags: {
      asset: { type: 'string', multiple: true },
      from: { type: 'string' },
      to: { type: 'string' },
      format: { type: 'string' },
      output: { type: 'string', short: 'o' },
    },
    load: async () => (await import('./export')).exportCommand,
  },
  passwd: {
    usage: 'passwd -c FILE [--print]',
    summary: "Sets the serial console's password. With --print, gives a hash for api.password or console.password.",
    flags: { print: { type: 'boolean' } },
    load: async () => (await import('./passwd')).passwd,
  },
  browse: {
    usage: 'browse URL|PART [--node ID] [--depth N] [--mode MODE] [--policy POLICY] [--user NAME] [--server-name HOST]',
    summary: "Prints an OPC UA server's tree, with ids to paste.",
    flags: Object.fromEntries(
      ['node', 'depth', 'mode', 'policy', 'user', 'server-name'].map((flag) => [flag, { type: 'string' }]),
    ),
    mostWords: 1,
    load: async () => (await import('./browse')).browse,
  },
  cert: {
    usage:
      'cert -c FILE [list | show [NAME|ID] [-o OUT] | create [NAME [HOST...]] | import FILE... [as NAME] | trust ID | reject ID | remove NAME|ID]',
    summary: 'Looks after the certificates for OPC UA and TLS.',
    flags: { output: { type: 'string', short: 'o' } },
    mostWords: Infinity,
    load: async () => (await import('./cert')).cert,
  },
  id: {
    usage: 'id -c FILE',
    summary: "Prints this installation's public key for remote access, making it if needed.",
    load: async () => (await import('./id')).id,
  },
  who: {
    usage: 'who -c FILE [--json]',
    summary: 'Shows which of the listed peers are online, and what they offer.',
    flags: { json: { type: 'boolean' } },
    load: async () => (await import('./who')).who,
  },
  connect: {
    usage: 'connect -c FILE NAME@DOMAIN/SERVICE [--listen HOST:PORT] | --socks [HOST:PORT]',
    summary: "Joins a local port, or standard input and output, to a named gateway's service; or is a SOCKS5 proxy.",
    flags: { listen: { type: 'string' }, socks: { type: 'boolean' } },
    mostWords: 1,
    load: async () => (await import('./connect')).connect,
  },
  schema: {
    usage: 'schema',
    summary: 'Prints a JSON Schema of the file, for editors.',
    load: async () => (await import('./schema')).schema,
  },
  demo: {
    usage: 'demo [--seconds N]',
    summary: 'Runs a gateway with a simulated sensor and its own broker.',
    flags: { seconds: { type: 'string' } },
    load: async () => (await import('./demo')).demo,
  },
};

const DEFAULT_FILES = ['tidegate.yaml', '/etc/tidegate/tidegate.yaml'];

/** Of one command, or else of all. */
function help(name = ''): string {
  const lines = Object.values(COMMANDS).map(({ usage, summary }) => `  ${usage}\n      ${summary}`);
  const text = Object.hasOwn(COMMANDS, name)
    ? `${COMMANDS[name].usage}\n\n${COMMANDS[name].summary}`
    : `COMMAND\n\n${lines.join('\n')}`;
  const note =
    text.includes('-c FILE') && name !== 'init' ? `\n\nWithout -c, FILE is ${DEFAULT_FILES.join(' or else ')}.` : '';
  return `Usage: tidegate ${text}${note}`;
}

async function adviceOn(name: string): Promise<string> {
  const { isCommand } = await import('../console/shell');
  return isCommand(name) ? `Did you mean "tidegate console ${name}"?` : suggest(name, Object.keys(COMMANDS));
}

async function main(args: readonly string[]): Promise<number | void> {
  const [name, ...rest] = args;
  if (name === 'help') return console.log(help(rest[0]));
  if (args.includes('--help') || args.includes('-h')) return console.log(help(name));
  if (name === '--version' || name === '-v') return console.log(version);
  if (args.length === 0) throw new UsageError(help());
  if (name.startsWith('-')) throw new UsageError(`the command comes first, before "${name}".\n${help()}`);
  if (!Object.hasOwn(COMMANDS, name)) throw new UsageError(`unknown command "${name}". ${await adviceOn(name)}`);
  const { usage, flags, mostWords = 0, load } = COMMANDS[name];
  let parsed;
  try {
    parsed = parseArgs({
      args: rest,
      options: { config: { type: 'string', short: 'c' }, ...flags },
      allowPositionals: true,
    });
    if (parsed.positionals.length > mostWords)
      throw new Error(`Unexpected argument '${parsed.positionals[mostWords]}'`);
  } catch (error) {
    throw new UsageError(`${messageOf(error).split('. ')[0]}. Usage: tidegate ${usage}`, { cause: error });
  }
  const config = parsed.values.config ?? DEFAULT_FILES.find((file) => existsSync(file));
  const action = await load();
  try {
    return await action({ config: config ?? DEFAULT_FILES[0], flags: parsed.values, words: parsed.positionals });
  } catch (error) {
    if (config === undefined && error instanceof ConfigError && error.message.startsWith(DEFAULT_FILES[0]))
      error.message += ' Name one with -c, or write one with: tidegate init';
    throw error;
  }
}

// A reader that has seen enough, such as head, is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

void main(process.argv.slice(2))
  .catch((error: unknown) => {
    console.error(printableLines(messageOf(error)));
    return error instanceof ConfigError || error instanceof UsageError ? 2 : 1;
  })
  .then((code) => {
    // A name look-up cannot be cancelled, and would otherwise hold the process for as long as it takes.
    process.stdout.write('', () => process.stderr.write('', () => process.exit(code ?? 0)));
  });
