import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { UsageError } from './command';

/** A line that is not shown as it is typed. If standard input is no terminal, its first line. */
export async function readSecret(prompt: string): Promise<string> {
  const terminal = process.stdin.isTTY;
  const unseen = new Writable({ write: (_bytes, _encoding, done) => done() });
  const input = createInterface({ input: process.stdin, output: unseen, terminal, historySize: 0 });
  if (terminal) process.stderr.write(prompt);
  const line = await input[Symbol.asyncIterator]().next();
  input.close();
  if (terminal) process.stderr.write('\n');
  if (line.done) throw new UsageError('no password was given');
  return line.value;
}
