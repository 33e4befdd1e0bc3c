import { closeSync, constants, openSync } from 'node:fs';
import { libc } from '../os/libc';

const unlockpt = libc<[number]>('int unlockpt(int fd)');
const ptsname = libc<[number, Buffer, number]>('int ptsname_r(int fd, _Out_ void *name, size_t length)');
const tcgetattr = libc<[number, Buffer]>('int tcgetattr(int fd, _Out_ void *termios)');
const cfmakeraw = libc<[Buffer]>('void cfmakeraw(_Inout_ void *termios)');
const tcsetattr = libc<[number, number, Buffer]>('int tcsetattr(int fd, int when, const void *termios)');

/** A pseudo-terminal: a serial port at `path` with nothing but this program at its other end. */
interface Pty {
  readonly path: string;
  /** The device's end. It does not block. */
  readonly fd: number;
  /** As good as pulling the plug. */
  close(): void;
}

export function openPty(): Pty {
  const fd = openSync('/dev/ptmx', constants.O_RDWR | constants.O_NOCTTY | constants.O_NONBLOCK);
  const [name, termios] = [Buffer.alloc(64), Buffer.alloc(128)];
  unlockpt(fd);
  ptsname(fd, name, name.length);
  tcgetattr(fd, termios);
  cfmakeraw(termios);
  tcsetattr(fd, 0, termios);
  return { path: name.toString('latin1', 0, name.indexOf(0)), fd, close: () => closeSync(fd) };
}
