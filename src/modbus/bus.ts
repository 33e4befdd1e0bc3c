import type { Scope } from '../loop/scope';
import { Turns } from '../loop/turns';
import type { Socket } from '../net/socket';
import type { Framing } from './framing';
import { dataOf, Fault, type Request } from './pdu';

export interface Timing {
  readonly timeout: number;
  /** The silence before each request. */
  readonly pause: number;
  /** What a byte takes on the wire. */
  readonly byteMs: number;
}

/** A unit, a CRC, and then the same again for the reply. */
const FRAMING_BYTES = 6;

/** Asks one thing at a time on a line, in the order of the calls. */
export class Bus {
  /** Requests in a row that nothing at all has come back for. */
  silences = 0;
  private readonly turns: Turns;
  private heardAt = -Infinity;
  private onBytes: ((reply: Buffer | undefined) => void) | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly socket: Socket,
    private readonly framing: Framing,
    private readonly timing: Timing,
  ) {
    this.turns = new Turns(scope.clock);
    const take = (bytes: Buffer): void => {
      [this.heardAt, this.silences] = [scope.clock.monotonic(), 0];
      const reply = framing.push(bytes);
      this.onBytes?.(reply);
    };
    socket.onData(take, () => socket.destroy());
  }

  /** Gives the reply's data, or rejects with a Fault. `check` may throw at the last moment before it is sent. */
  ask(request: Request, check?: () => void): Promise<Buffer> {
    return this.turns.take(async () => {
      const inTheWay = (): number => this.framing.inTheWay?.(request) ?? 0;
      // A decoy's reply may be put down to an earlier decoy, so it can take several.
      for (let before = inTheWay(); before > 0; before = inTheWay()) {
        const fewer = (): boolean => inTheWay() < before;
        await this.exchange(request.decoy(), undefined, fewer);
        if (!fewer() || this.silences > 0) throw this.noAnswer();
      }
      const reply = await this.exchange(request, check);
      if (!reply) throw this.noAnswer();
      return dataOf(request, reply);
    });
  }

  private noAnswer(): Fault {
    return new Fault(`no answer in ${this.timing.timeout / 1000} s`, 'silent');
  }

  /** Resolves with nothing if time runs out, or once `enough` says so. */
  private async exchange(request: Request, check?: () => void, enough?: () => boolean): Promise<Buffer | undefined> {
    const { scope, framing } = this;
    const { timeout, pause, byteMs } = this.timing;
    // A line that never falls silent is talked over in the end.
    const latest = scope.clock.monotonic() + pause + timeout;
    for (let wait; (wait = Math.min(this.heardAt + pause, latest) - scope.clock.monotonic()) > 0 && !scope.closed;)
      await scope.sleep(wait);
    check?.();
    const waiting = scope.child();
    return new Promise<Buffer | undefined>((resolve, reject) => {
      waiting.defer(() => reject(new Error('the line has closed')));
      if (waiting.closed) return;
      this.onBytes = (reply) => void ((reply || enough?.()) && resolve(reply));
      this.silences++;
      this.socket.send(framing.encode(request));
      const onWire = byteMs * (request.pdu.length + request.replyLength + FRAMING_BYTES);
      waiting.afterInput(timeout + onWire, () => resolve(undefined));
    })
      .then((reply) => reply ?? framing.giveUp?.())
      .finally(() => {
        this.onBytes = undefined;
        void waiting.close();
      });
  }
}
