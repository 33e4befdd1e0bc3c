import { createInterface } from 'node:readline';
import { messageOf, printableLines } from '../log/printable';
import { ask, attach, type Target } from './attach';
import { type Action, type Invocation, UsageError } from './command';

async function interact(target: Target): Promise<void> {
  const socket = await attach(target, { for: 'terminal' });
  const stream = socket.asStream().on('error', () => {});
  process.stdin.setRawMode(true).pipe(stream).pipe(process.stdout);
  await new Promise((resolve) => stream.once('end', resolve).once('close', resolve));
  process.stdin.setRawMode(false);
  if (stream.errored) throw new Error(`the console broke off: ${messageOf(stream.errored)}`);
}

/** Goes on after a command that fails, and then exits with 1. */
async function runPiped(target: Target): Promise<number> {
  // So that a gateway which is not running is reported once, and also when there is no command.
  await ask(target, { for: 'command', line: '' });
  let code = 0;
  for await (const line of createInterface({ input: process.stdin })) {
    if (/^\s*(exit|quit|logout)\s*$/.test(line)) break;
    await ask(target, { for: 'command', line }).catch((error: unknown) => {
      console.error(printableLines(messageOf(error)));
      code = 1;
    });
  }
  return code;
}

/** Runs `use` on the gateway that a first word with an @ names, or else on this machine's. */
async function withTarget(
  { config, words }: Invocation,
  use: (target: Target, rest: readonly string[]) => Promise<number | void>,
): Promise<number | void> {
  if (!words[0]?.includes('@')) return use(config, words);
  const caller = (await import('./caller')).openCaller(config, { quiet: true });
  try {
    const address = caller.addressOf(words[0], 'console');
    return await use(() => caller.endpoint.connect(address), words.slice(1));
  } finally {
    await caller.close();
  }
}

export const openConsole: Action = (invocation) =>
  withTarget(invocation, (target, words) => {
    if (words.length > 0) return ask(target, { for: 'command', line: words.join(' ') });
    return process.stdin.isTTY ? interact(target) : runPiped(target);
  });

export const status: Action = (invocation) =>
  withTarget(invocation, (target, [word]) => {
    if (word !== undefined) throw new UsageError(`expected NAME@DOMAIN, not "${word}".`);
    return ask(target, invocation.flags.json ? { for: 'status' } : { for: 'command', line: 'status' });
  });
