import type { Cancel, Scope } from '../loop/scope';
import type { Intent } from './intent';
import type { Socket } from './socket';

const MOST_IDLE = 4;
/** Shorter than most routers remember a quiet connection. */
const IDLE_MS = 60_000;

/** Connections to one destination that can stand in for each other. Take their bytes with `onData`. */
export class SocketSet {
  private readonly idle = new Map<Socket, Cancel>();

  constructor(
    private readonly scope: Scope,
    /** Gives one of the idle sockets, or makes another. */
    private readonly choose: (intent: Intent | undefined, idle: Socket[]) => Socket | Promise<Socket>,
  ) {}

  /** A `reused` socket may have been closed by the other end a moment ago. */
  async acquire(intent?: Intent): Promise<{ socket: Socket; reused: boolean }> {
    for (const socket of this.idle.keys()) if (socket.state !== 'open') this.discard(socket);
    const chosen = this.choose(intent, [...this.idle.keys()]);
    if (chosen instanceof Promise) return { socket: await chosen, reused: false };
    this.idle.get(chosen)?.();
    this.idle.delete(chosen);
    return { socket: chosen, reused: true };
  }

  /** For a socket on which nothing more is expected. It is closed if anything comes while it is idle. */
  release(socket: Socket): void {
    if (this.idle.size === MOST_IDLE) this.discard([...this.idle.keys()][0]);
    const discard = (): void => this.discard(socket);
    this.idle.set(socket, this.scope.after(IDLE_MS, discard));
    socket.onData(discard, discard);
  }

  private discard(socket: Socket): void {
    this.idle.get(socket)?.();
    this.idle.delete(socket);
    socket.destroy();
  }
}
