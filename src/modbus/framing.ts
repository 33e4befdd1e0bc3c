import type { Request } from './pdu';

/** Puts requests on a line, and tells their replies from all else that comes. It does no I/O. */
export interface Framing {
  /** From now on, this is the request that is waiting. */
  encode(request: Request): Buffer;
  /** Gives the PDU of the waiting request's reply, once that has come. Throws if the line is no use any more. */
  push(bytes: Buffer): Buffer | undefined;
  /** Time is up. Gives an exception that may have been meant for it, if one came. */
  giveUp?(): Buffer | undefined;
  /** How many earlier requests must be settled before no late reply could pass for this one's. */
  inTheWay?(request: Request): number;
}

const HEAD = 7;
/** The unit, and the longest PDU. */
const LONGEST = 1 + 253;

/** Modbus Messaging on TCP/IP 1.0b, 3.1.3. A reply bears its request's number, so a late one is plain to see. */
export class TcpFraming implements Framing {
  private transaction = 0;
  private held: Buffer = Buffer.alloc(0);

  encode({ unit, pdu }: Request): Buffer {
    const number = (this.transaction = (this.transaction + 1) & 0xffff);
    return Buffer.concat([Buffer.of(number >> 8, number, 0, 0, 0, pdu.length + 1, unit), pdu]);
  }

  push(bytes: Buffer): Buffer | undefined {
    let held = this.held.length > 0 ? Buffer.concat([this.held, bytes]) : bytes;
    let reply: Buffer | undefined;
    while (held.length >= HEAD) {
      const length = held.readUInt16BE(4);
      if (held.readUInt16BE(2) !== 0 || length < 2 || length > LONGEST)
        throw new Error('the peer does not speak Modbus TCP. For a plain serial converter, use rtu+tcp://');
      if (held.length < HEAD - 1 + length) break;
      if (held.readUInt16BE() === this.transaction) reply ??= held.subarray(HEAD, HEAD - 1 + length);
      held = held.subarray(HEAD - 1 + length);
    }
    this.held = held;
    return reply;
  }
}
