import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BOARD_FOLDER } from '../hardware/board';
import { errorCode, fileProblem } from '../os/libc';
import { print } from './destination';
import { type Action, UsageError } from './command';

export const init: Action = ({ flags }) => {
  const file = (flags.config as string | undefined) ?? 'tidegate.yaml';
  try {
    // It will soon hold passwords.
    writeFileSync(file, readFileSync(join(BOARD_FOLDER, 'starter.yaml')), { flag: 'wx', mode: 0o640 });
  } catch (error) {
    const problem =
      errorCode(error) === 'EEXIST'
        ? `${file} is already there, and was left alone. Name another file with -c.`
        : `cannot write ${file}: ${fileProblem(error)}.`;
    throw new UsageError(problem, { cause: error });
  }
  return print(`Wrote ${file}. Edit it, then run: tidegate run -c ${file}\n`);
};
