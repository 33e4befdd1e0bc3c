import type { Scope } from '../loop/scope';
import type { Socket } from '../net/socket';
import type { Feed } from './command';

/** About two seconds of a 9600 baud line, so that a key soon stops a flood. */
const MOST_UNSENT = 2048;
/** A burst that a reader who keeps up should still get whole. */
const MOST_UNSENT_IN_TURN = 64 * 1024;
const MOST_LINES_A_SECOND = 1000;

/** The way out to one reader, who may be slow or have stopped. The gateway never waits for it. */
export class Outlet {
  private unsent = 0;
  /** What was still unsent when the event loop last turned. */
  private lingering = 0;
  private turning = false;
  private onRoom: (() => void) | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly scope: Scope,
    private readonly encode: (line: string) => Buffer,
  ) {}

  get full(): boolean {
    return Math.min(this.lingering, this.unsent) > MOST_UNSENT || this.unsent > MOST_UNSENT_IN_TURN;
  }

  send(bytes: Buffer): void {
    this.unsent += bytes.length;
    this.socket.send(bytes, () => {
      this.unsent -= bytes.length;
      if (!this.full) this.onRoom?.();
    });
    if (this.turning) return;
    this.turning = true;
    this.scope.soon(() => ([this.turning, this.lingering] = [false, this.unsent]));
  }

  /** Calls `action` whenever some has gone and there is room. */
  whenRoom(action: () => void): void {
    this.onRoom = action;
  }

  /** Shows a feed until `end`. What the reader has no room for is counted and left out. */
  async follow(feed: Feed, end: Promise<unknown>): Promise<void> {
    let [allowance, skipped] = [MOST_LINES_A_SECOND, 0];
    const owe = (): void => {
      if (skipped > 0) this.send(this.encode(`(${skipped} not shown)`));
      skipped = 0;
    };
    const stop = feed((line) => {
      if (this.full || allowance-- <= 0) return void skipped++;
      owe();
      for (const each of [line()].flat()) this.send(this.encode(each));
    });
    const stopTicking = this.scope.every(1000, () => {
      allowance = MOST_LINES_A_SECOND;
      if (!this.full) owe();
    });
    await end;
    stop();
    stopTicking();
    owe();
  }
}
