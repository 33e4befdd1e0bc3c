import { Duplex } from 'node:stream';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { type FrameKind, LARGEST_PAYLOAD } from './frame';

/** What a stream needs of its link. */
export interface Carrier {
  send(kind: FrameKind, payload?: Buffer | string, sent?: () => void): void;
  /** False while bulk waits to see whether a direct path opens. */
  admits(bytes: number): boolean;
  forget(): void;
}

/** How far the sender may be ahead of the reader. */
const CREDIT = 512 * 1024;
const SHORTEST_DEFLATED = 128;

/** One of a link's streams. Each has credit of its own, so a reader that stops holds up no other. */
export class Stream extends Duplex {
  private credit = CREDIT;
  /** Received, and not yet given back as credit. */
  private owed = 0;
  private pending: { bytes: Buffer; done: () => void } | undefined;
  private peerEnded = false;
  /** The other end knows nothing of it any more. */
  private gone: Error | undefined;

  constructor(
    private readonly carrier: Carrier,
    private readonly compress: boolean,
  ) {
    super();
    // Its owner may not be listening yet.
    this.on('error', () => {});
  }

  /** The other end has gone, and only what it had sent is left. */
  get abandoned(): boolean {
    return this.gone !== undefined;
  }

  /** Throws if the peer breaks the rules. */
  receive(kind: FrameKind, payload: Buffer): void {
    if (kind === 'credit') {
      this.credit += payload.readUInt32BE();
      return this.pump();
    }
    if (this.peerEnded) throw new Error('the peer sent on after the end of a stream');
    if (kind === 'end') return void ((this.peerEnded = true), this.push(null));
    const bytes = kind === 'deflated' ? inflateRawSync(payload, { maxOutputLength: LARGEST_PAYLOAD }) : payload;
    if ((this.owed += bytes.length) > CREDIT) throw new Error('the peer sent more than it had credit for');
    // A short piece must not keep the whole of a larger buffer alive.
    if (bytes.length > 0) this.push(bytes.length < bytes.buffer.byteLength / 4 ? Buffer.from(bytes) : bytes);
  }

  /** The other end has gone. If it had finished sending, what it sent can still be read. */
  abandon(cause: Error): void {
    this.gone = cause;
    this.carrier.forget();
    if (!this.peerEnded || this.pending) this.destroy(cause);
  }

  pump(): void {
    const { pending, carrier } = this;
    while (pending && this.pending === pending && this.credit > 0) {
      const piece = pending.bytes.subarray(0, Math.min(this.credit, LARGEST_PAYLOAD));
      if (!carrier.admits(piece.length)) return;
      this.credit -= piece.length;
      pending.bytes = pending.bytes.subarray(piece.length);
      if (pending.bytes.length === 0) this.pending = undefined;
      // Each piece is compressed alone, which needs no memory between pieces.
      const packed = this.compress && piece.length >= SHORTEST_DEFLATED ? deflateRawSync(piece, { level: 3 }) : piece;
      const shorter = packed.length < piece.length;
      carrier.send(shorter ? 'deflated' : 'data', shorter ? packed : piece, this.pending ? undefined : pending.done);
    }
  }

  override _read(): void {
    if (this.owed < CREDIT / 4 || this.gone) return;
    const amount = Buffer.allocUnsafe(4);
    amount.writeUInt32BE(this.owed);
    this.owed = 0;
    this.carrier.send('credit', amount);
  }

  override _write(bytes: Buffer, _: unknown, done: (error?: Error) => void): void {
    if (this.gone || bytes.length === 0) return done(this.gone);
    this.pending = { bytes, done: () => done() };
    this.pump();
  }

  override _final(done: () => void): void {
    if (!this.gone) this.carrier.send('end');
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.pending = undefined;
    if (!this.gone && !(this.peerEnded && this.writableFinished)) this.carrier.send('reset', error?.message);
    this.carrier.forget();
    done(error);
  }
}
