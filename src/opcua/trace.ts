import { appendFile, rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { messageOf } from '../log/printable';
import type { Session } from '../net/session';
import { makeFolder } from '../os/files';
import { formatTime } from '../reading/time';

const LARGEST_FILE = 1024 * 1024;
const MOST_WAITING = 64 * 1024;
const WRITE_MS = 2000;

/** Gives a function that adds a line to the part's trace. A full file becomes the one older file. */
export function openTrace({ dataDir, net, scope, log }: Session): (line: string) => void {
  const file = join(dataDir, 'traces', `${encodeURIComponent(net.part)}.log`);
  let waiting = '';
  const write = async (): Promise<void> => {
    const text = waiting;
    waiting = '';
    if (text === '') return;
    makeFolder(dirname(file));
    await appendFile(file, text);
    if ((await stat(file)).size > LARGEST_FILE) await rename(file, `${file}.old`);
  };
  const tryToWrite = (): Promise<void> =>
    write().catch((error) => log.warn(`cannot write the trace: ${messageOf(error)}`));
  scope.every(WRITE_MS, () => void tryToWrite());
  scope.defer(tryToWrite);
  return (line) => {
    if (waiting.length < MOST_WAITING) waiting += `${formatTime(scope.clock.wall())} ${line}\n`;
  };
}
