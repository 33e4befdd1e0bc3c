import type { Service } from '../gateway/service';
import { messageOf, printable } from '../log/printable';
import type { Scope } from '../loop/scope';
import type { Socket } from '../net/socket';
import { runningGateway } from './command';
import { Outlet } from './outlet';
import { frame, readFrame, type Request } from './protocol';
import { converse, execute } from './shell';
import { Terminal } from './terminal';

const LONGEST_REQUEST = 64 * 1024;
const REQUEST_MS = 10_000;

async function answer(service: Service, request: Request, socket: Socket, scope: Scope): Promise<void> {
  const write = (text: string): Promise<void> => socket.write(frame('output', text));
  // Anything more from the client means that it has had enough.
  const stop = new Promise((resolve) => {
    socket.onData(resolve);
    void socket.closed.then(resolve);
  });
  switch (request.for) {
    case 'status':
      return write(`${JSON.stringify(runningGateway(service).status())}\n`);
    case 'command': {
      const reply = await execute(service, request.line);
      if (Array.isArray(reply)) return write(reply.map((line) => `${printable(line)}\n`).join(''));
      const outlet = new Outlet(socket, scope, (line) => frame('output', `${printable(line)}\n`));
      return outlet.follow(reply, stop);
    }
    case 'export': {
      const { exportReadings } = await import('../gateway/export');
      const progress = (...figures: number[]): void => void socket.send(frame('progress', JSON.stringify(figures)));
      return exportReadings(runningGateway(service).history(), request.query, { write, progress }, scope);
    }
    case 'dump':
      return (await import('./dump')).serveDump(service, request, socket, scope, stop);
    default:
      throw new Error('the running gateway is of another release, and does not know this request. Restart it.');
  }
}

/** Serves one connection to the Unix socket. */
export async function serveClient(service: Service, socket: Socket, owner: Scope): Promise<void> {
  const scope = owner.child((error) => socket.destroy(error as Error));
  void socket.closed.then(() => scope.close());
  const [, payload] = await readFrame(socket, LONGEST_REQUEST, REQUEST_MS);
  const request = JSON.parse(payload.toString()) as Request;
  if (request.for === 'terminal') await converse(service, new Terminal(socket, scope));
  else {
    const last = await answer(service, request, socket, scope).then(
      () => frame('done'),
      (error: unknown) => frame('failed', messageOf(error)),
    );
    await socket.write(last);
  }
  await socket.close();
}
