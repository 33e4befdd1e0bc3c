import { existsSync, readFileSync } from 'node:fs';
import { libc } from './libc';

const adjtimex = libc<[Buffer]>('int adjtimex(void *timex)');
/** adjtimex(2): the state of a clock that no time server is steering. */
const TIME_ERROR = 5;

/** The text of a file in /proc, /sys or /etc, or undefined where this machine has none. */
export function readSystemFile(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return undefined;
  }
}

export function bootId(): string {
  return readSystemFile('/proc/sys/kernel/random/boot_id') ?? '';
}

export function clockIsSynchronised(): boolean {
  try {
    // A zeroed struct timex asks and changes nothing.
    return adjtimex(Buffer.alloc(256)) !== TIME_ERROR;
  } catch {
    // A sandbox may forbid even asking.
    return existsSync('/run/systemd/timesync/synchronized');
  }
}
