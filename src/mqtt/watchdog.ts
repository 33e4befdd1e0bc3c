import type { Scope } from '../loop/scope';
import type { Socket } from '../net/socket';

const TICK_MS = 500;

export interface Watched {
  readonly socket: Socket;
  /** Whether the broker owes an answer. */
  owed(): boolean;
  ping(): void;
  /** Reads any answers that are waiting for more to join them. */
  listen(): void;
}

/**
 * Notices a link that swallows bytes without closing. It counts ticks and not time, so a stall of our own event loop
 * is not blamed on the broker.
 */
export class Watchdog {
  private quietTicks = 0;
  private unansweredTicks = 0;
  private owedTicks = 0;
  private sentBytes = 0;
  private queued = 0;

  constructor(
    scope: Scope,
    private readonly link: Watched,
    private readonly keepalive: number,
    private readonly timeout: number,
  ) {
    scope.every(TICK_MS, () => this.tick());
  }

  sent(bytes: number): void {
    this.sentBytes += bytes;
    this.quietTicks = 0;
  }

  answered(): void {
    this.owedTicks = this.unansweredTicks = 0;
  }

  private tick(): void {
    const { link, sentBytes, queued: before } = this;
    link.listen();
    const owed = link.owed();
    this.queued = owed ? link.socket.unacknowledged : 0;
    this.sentBytes = 0;
    // On a slow link the question itself may still be on its way: older bytes are queued, but fewer than before.
    const moving = this.queued > sentBytes && this.queued < before + sentBytes;
    this.owedTicks = owed && !moving ? this.owedTicks + 1 : 0;
    if (this.owedTicks * TICK_MS > this.timeout) {
      link.socket.reset(
        Object.assign(new Error(`no answer from the broker for ${this.timeout / 1000} s`), { code: 'ETIMEDOUT' }),
      );
    } else if (Math.max(++this.quietTicks, owed ? 0 : ++this.unansweredTicks) * TICK_MS >= this.keepalive) {
      // Sending at QoS 0 keeps the broker content, but proves nothing to us.
      link.ping();
    }
  }
}
