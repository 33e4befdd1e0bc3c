import { getSystemErrorMap, getSystemErrorName } from 'node:util';
import koffi from 'koffi';

let library: ReturnType<typeof koffi.load> | undefined;

/**
 * A C library function that Node does not offer, looked up on first use.
 * A result of -1 is thrown as an error with the usual `code`.
 */
export function libc<Arguments extends unknown[]>(prototype: string): (...args: Arguments) => number {
  let call: ((...args: Arguments) => number) | undefined;
  return (...args) => {
    call ??= (library ??= koffi.load(null)).func(prototype) as (...args: Arguments) => number;
    const result = call(...args);
    if (result !== -1) return result;
    const code = getSystemErrorName(-koffi.errno());
    throw Object.assign(new Error(`${/(\w+)\(/.exec(prototype)?.[1]} failed: ${code}`), { code });
  };
}

export const fcntl = libc<[number, number, number]>('int fcntl(int fd, int command, int argument)');

export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Why a file could not be used, in words, to end a sentence with. */
export function fileProblem(error: unknown): string {
  const code = errorCode(error);
  if (code === 'EACCES') return 'permission denied. Try sudo';
  const known = [...getSystemErrorMap().values()].find(([name]) => name === code);
  return known?.[1] ?? (error instanceof Error ? error.message : String(error)).trim();
}
