import { savePassword } from '../console/password';
import { ConfigFile } from '../gateway/config-file';
import { gatewayOptions } from '../gateway/settings';
import { hashPassword } from '../net/password';
import { fileProblem } from '../os/libc';
import { type Action, UsageError } from './command';
import { readSecret } from './prompt';

const [SHORTEST, LONGEST] = [8, 512];

async function readPassword(prompt: string): Promise<string> {
  const password = await readSecret(prompt);
  if (password.length < SHORTEST || password.length > LONGEST || /\p{C}/u.test(password))
    throw new UsageError(`a password has ${SHORTEST} to ${LONGEST} printable characters.`);
  if (process.stdin.isTTY && password !== (await readSecret('Again: ')))
    throw new UsageError('the two passwords differ.');
  return password;
}

export const passwd: Action = async ({ config, flags }) => {
  if (flags.print) return console.log(await hashPassword(await readPassword('Password to hash: ')));
  const own = new ConfigFile(config);
  const { dataDir } = own;
  if (gatewayOptions.console.parse(own.section('console')).password !== undefined)
    throw new UsageError(
      `${own.editedIn ?? config} sets "console.password". Remove that, or replace it with a hash from --print.`,
    );
  const hash = await hashPassword(await readPassword('New password for the serial console: '));
  try {
    savePassword(dataDir, hash);
  } catch (error) {
    throw new Error(`cannot write in ${dataDir}: ${fileProblem(error)}.`, { cause: error });
  }
  console.log("The serial console's password is set, and counts from the next login.");
};
