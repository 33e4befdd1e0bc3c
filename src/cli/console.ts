import { createInterface } from 'node:readline';
import { messageOf, printableLines } from '../log/printable';
import { ask, attach } from './attach';
import type { Action } from './command';

async function interact(file: string): Promise<void> {
  const socket = await attach(file, { for: 'terminal' });
  const stream = socket.asStream().on('error', () => {});
  process.stdin.setRawMode(true).pipe(stream).pipe(process.stdout);
  await new Promise((resolve) => stream.once('end', resolve).once('close', resolve));
  process.stdin.setRawMode(false);
}

/** Goes on after a command that fails, and then exits with 1. */
async function runPiped(file: string): Promise<number> {
  // So that a gateway which is not running is reported once, and also when there is no command.
  await ask(file, { for: 'command', line: '' });
  let code = 0;
  for await (const line of createInterface({ input: process.stdin })) {
    if (/^\s*(exit|quit|logout)\s*$/.test(line)) break;
    await ask(file, { for: 'command', line }).catch((error: unknown) => {
      console.error(printableLines(messageOf(error)));
      code = 1;
    });
  }
  return code;
}

export const openConsole: Action = ({ config, words }) => {
  if (words.length > 0) return ask(config, { for: 'command', line: words.join(' ') });
  return process.stdin.isTTY ? interact(config) : runPiped(config);
};

export const status: Action = ({ config, flags }) =>
  ask(config, flags.json ? { for: 'status' } : { for: 'command', line: 'status' });
