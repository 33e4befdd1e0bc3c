import { once } from 'node:events';
import { type FileHandle, open } from 'node:fs/promises';
import { fileProblem } from '../os/libc';

export async function print(bytes: string | Buffer): Promise<void> {
  if (!process.stdout.write(bytes)) await once(process.stdout, 'drain');
}

/** A file, or standard output. The file is opened by the first write, so a command that fails to start spares it. */
export class Destination {
  private readonly path: string | undefined;
  private file: FileHandle | undefined;

  constructor(
    path: string | undefined,
    private readonly mode?: number,
  ) {
    this.path = path === '-' ? undefined : path;
  }

  get isTerminal(): boolean {
    return this.path === undefined && process.stdout.isTTY;
  }

  async write(bytes: string | Buffer): Promise<void> {
    if (this.path === undefined) return print(bytes);
    try {
      await (this.file ??= await open(this.path, 'w', this.mode)).writeFile(bytes);
    } catch (cause) {
      throw new Error(`cannot write ${this.path}: ${fileProblem(cause)}.`, { cause });
    }
  }

  async close(): Promise<void> {
    await this.file?.close();
  }
}
