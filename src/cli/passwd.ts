import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { readText } from '../config/file';
import { hashPassword, savePassword } from '../console/password';
import { readAccess } from '../gateway/access';
import { errorCode } from '../os/libc';
import { type Action, UsageError } from './command';

const [SHORTEST, LONGEST] = [8, 512];

/** Twice and unseen from a terminal, or else the first line of standard input. */
async function readPassword(): Promise<string> {
  const terminal = process.stdin.isTTY;
  const unseen = new Writable({ write: (_bytes, _encoding, done) => done() });
  const input = createInterface({ input: process.stdin, output: unseen, terminal, historySize: 0 });
  const lines = input[Symbol.asyncIterator]();
  const read = async (prompt: string): Promise<string> => {
    if (terminal) process.stderr.write(prompt);
    const line = await lines.next();
    if (terminal) process.stderr.write('\n');
    if (line.done) throw new UsageError('no password was given.');
    return line.value;
  };
  try {
    const password = await read('New password for the serial console: ');
    if (password.length < SHORTEST || password.length > LONGEST || /\p{C}/u.test(password))
      throw new UsageError(`a password has ${SHORTEST} to ${LONGEST} printable characters.`);
    if (terminal && password !== (await read('Again: '))) throw new UsageError('the two passwords differ.');
    return password;
  } finally {
    input.close();
  }
}

export const passwd: Action = async ({ config, flags }) => {
  if (flags.print) return console.log(await hashPassword(await readPassword()));
  readText(config);
  const access = readAccess(config);
  if (access.console.password !== undefined)
    throw new UsageError(`${config} sets "console.password". Remove that, or replace it with a hash from --print.`);
  const hash = await hashPassword(await readPassword());
  try {
    savePassword(access.dataDir, hash);
  } catch (error) {
    throw new Error(`cannot write in ${access.dataDir} (${errorCode(error)}). Try sudo.`, { cause: error });
  }
  console.log('The password is set, and counts from the next login.');
};
