import { frame, NOT_RUNNING, readFrame, type Request } from '../console/protocol';
import { consoleAddress, readDataDir } from '../gateway/access';
import { Network } from '../net/network';
import type { Socket } from '../net/socket';
import { errorCode } from '../os/libc';
import { print } from './destination';

const LONGEST_FRAME = 256 * 1024 * 1024;

export class NotRunning extends Error {}

/** The configuration file of a gateway on this machine, or what reaches the console of another. */
export type Target = string | (() => Promise<Socket>);

/** Connects to a gateway's console, and sends the request. */
export async function attach(target: Target, request: Request): Promise<Socket> {
  const socket = await (typeof target === 'string' ? connectLocally(target) : target());
  socket.send(frame('request', JSON.stringify(request)));
  return socket;
}

async function connectLocally(file: string): Promise<Socket> {
  const dataDir = readDataDir(file);
  const net = new Network();
  try {
    return await net.connect(consoleAddress(dataDir, net.scope));
  } catch (cause) {
    const code = errorCode(cause);
    if (code === 'EACCES') throw new Error(`only the owner of ${dataDir} may reach its gateway. Try sudo.`, { cause });
    if (code !== 'ENOENT' && code !== 'ECONNREFUSED') throw cause;
    throw new NotRunning(`no gateway is running in ${dataDir}.`);
  }
}

interface Listening {
  readonly output?: (bytes: Buffer) => Promise<void>;
  readonly progress?: (payload: string) => void;
  /** Asks the gateway to end an answer that would go on for ever. */
  readonly stop?: Promise<void>;
}

/** Resolves when the gateway has answered in full, and rejects with its complaint. */
export async function ask(
  target: Target,
  request: Request,
  { output = print, progress, stop }: Listening = {},
): Promise<void> {
  const socket = await attach(target, request);
  void stop?.then(() => socket.send(frame('done')));
  try {
    for (;;) {
      const [kind, payload] = await readFrame(socket, LONGEST_FRAME).catch((cause: unknown) => {
        throw new Error('the gateway hung up. It is stopping, or has too many consoles open.', { cause });
      });
      if (kind === 'done') return;
      if (kind === 'failed')
        throw new (payload.toString().startsWith(NOT_RUNNING) ? NotRunning : Error)(payload.toString());
      if (kind === 'output') await output(payload);
      else progress?.(payload.toString());
    }
  } finally {
    socket.destroy();
  }
}
