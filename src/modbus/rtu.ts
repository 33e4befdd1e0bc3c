import { CHECKSUMS } from '../formats/binary/checksums';
import type { Framing } from './framing';
import { EXCEPTION, isExceptionTo, isReplyTo, type Request } from './pdu';

/** Modbus over Serial Line 1.02, 6.2.2. Over a whole frame it gives 0. */
export const crc16 = CHECKSUMS['crc16-modbus']().of;

interface Owed {
  readonly request: Request;
  readonly at: number;
}

/**
 * An RTU reply does not say which request it answers. But a unit answers in order, so each reply is put down to the
 * oldest unanswered request that it fits, and settles those before that. Frames are found by their shape and CRC, as
 * USB adapters and converters do not keep the pauses between them.
 */
export class RtuFraming implements Framing {
  private owed: Owed[] = [];
  private waiting: Owed | undefined;
  private doubtful: Buffer | undefined;
  private held: Buffer = Buffer.alloc(0);
  private echoing = 0;

  constructor(
    private readonly now: () => number,
    /** How long after its request a reply is still looked out for. */
    private readonly memory: number,
    /** The adapter hands back all that is sent. */
    private readonly echoes: boolean,
  ) {}

  inTheWay({ unit, echo }: Request): number {
    this.forgetOld();
    const own = this.owed.filter(({ request }) => request.unit === unit);
    return own.findLastIndex(({ request }) => request.echo.equals(echo)) + 1;
  }

  encode(request: Request): Buffer {
    const frame = Buffer.of(request.unit, ...request.pdu, 0, 0);
    frame.writeUInt16LE(crc16(frame.subarray(0, -2)), frame.length - 2);
    this.forgetOld();
    this.owed.push((this.waiting = { request, at: this.now() }));
    [this.held, this.doubtful, this.echoing] = [Buffer.alloc(0), undefined, this.echoes ? frame.length : 0];
    return frame;
  }

  push(given: Buffer): Buffer | undefined {
    const bytes = given.subarray(this.echoing);
    this.echoing -= given.length - bytes.length;
    const held = Buffer.concat([this.held, bytes]);
    let [reply, at]: [Buffer | undefined, number] = [undefined, 0];
    // The shortest frame, an exception, has five bytes.
    while (at + 5 <= held.length) {
      const length = this.lengthAt(held, at);
      if (at + length > held.length) break;
      if (length > 0 && crc16(held.subarray(at, at + length)) === 0) {
        reply = this.settle(held[at], held.subarray(at + 1, at + length - 2)) ?? reply;
        at += length;
      } else at++;
    }
    this.held = held.subarray(at);
    return reply;
  }

  giveUp(): Buffer | undefined {
    this.waiting = undefined;
    return this.doubtful;
  }

  private forgetOld(): void {
    if (this.owed.length > 0) this.owed = this.owed.filter(({ at }) => this.now() - at < this.memory);
  }

  /** That of an owed reply which could start here, or 0. */
  private lengthAt(bytes: Buffer, at: number): number {
    for (const { unit, echo, replyLength } of this.owed.map(({ request }) => request)) {
      if (bytes[at] !== unit) continue;
      if (bytes[at + 1] === (echo[0] | EXCEPTION)) return 5;
      if (bytes[at + 1] === echo[0] && bytes[at + 2] === echo[1]) return replyLength + 3;
    }
    return 0;
  }

  private settle(unit: number, pdu: Buffer): Buffer | undefined {
    const fits = ({ request }: Owed): boolean =>
      request.unit === unit && (isReplyTo(request, pdu) || isExceptionTo(request, pdu));
    const index = this.owed.findIndex(fits);
    if (index < 0) return undefined;
    const answered = this.owed[index];
    this.owed = this.owed.filter(({ request }, place) => place > index || request.unit !== unit);
    if (answered === this.waiting) return pdu;
    if (this.waiting && fits(this.waiting) && pdu[0] & EXCEPTION) this.doubtful = pdu;
    return undefined;
  }
}
