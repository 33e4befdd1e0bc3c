import type net from 'node:net';
import { Duplex } from 'node:stream';
import type { Cancel, Scope } from '../loop/scope';
import type { HostPort } from './address';
import { type Channel, PASS, type Tap } from './tap';
import { descriptorOf, outputQueue, quickAck, resetOnClose, tune, type Tuning, wasReset } from './tuning';

/** `read-closed`: the peer has finished sending. `write-closed`: we have. */
export type SocketState = 'open' | 'read-closed' | 'write-closed' | 'closed';

/** Reading stops while this much waits for a `read`. */
const MOST_UNREAD = 64 * 1024;
/** `send` ends a connection rather than queue more than this behind it. */
const MOST_UNSENT = 16 * 1024 * 1024;

export function timedOut(what: string, ms: number): Error {
  return Object.assign(new Error(`${what} timed out after ${ms / 1000} s`), { code: 'ETIMEDOUT' });
}

/**
 * A byte stream: TCP, TLS, a Unix socket or a serial port. Take its bytes in one way only: `onData`, the `read`
 * methods, or `asStream`. Deadlines are in milliseconds from the call.
 */
export class Socket {
  /** Resolves once it has closed: with the cause, unless the close was orderly. */
  readonly closed: Promise<Error | undefined>;
  private readonly scope: Scope;
  private failure: Error | undefined;
  private hungUp = false;
  private onEnd: (() => void) | undefined;
  private handler: ((bytes: Buffer) => void) | undefined;
  private unread: Buffer[] = [];
  private unreadBytes = 0;
  private wanted = 0;
  private wake: (() => void) | undefined;
  private paused = false;
  /** `held` while a filter's delay lasts, and `cleared` when the next bytes are those that it held. */
  private incoming: 'open' | 'held' | 'cleared' = 'open';
  /** While a filter's delay holds what is sent: whether to half-close after it. */
  private outgoing: { ending: boolean } | undefined;

  constructor(
    owner: Scope,
    private readonly tap: Tap,
    readonly channel: Channel,
    private readonly stream: Duplex,
    /** The kernel's socket under `stream`, if there is one. */
    private readonly raw?: net.Socket,
    /** Nothing moves for this long. */
    delay = 0,
  ) {
    this.scope = owner.child();
    this.closed = new Promise((resolve) => {
      stream.once('close', () => {
        tap.pass({
          type: 'close',
          channel,
          cause: this.failure?.message ?? (this.hungUp ? 'the peer closed it' : undefined),
        });
        this.wake?.();
        resolve(this.failure);
        void this.scope.close();
      });
    });
    stream.on('error', (error) => (this.failure ??= error));
    stream.on('data', (bytes: Buffer) => this.receive(bytes));
    stream.on('end', () => {
      this.hungUp = !stream.writableEnded;
      this.wake?.();
      this.onEnd?.();
    });
    if (delay > 0) {
      this.holdIncoming(delay);
      this.holdOutgoing(delay);
    }
    this.scope.defer(async () => {
      stream.destroy();
      await this.closed;
    });
  }

  get state(): SocketState {
    const { destroyed, readableEnded, writableEnded } = this.stream;
    if (destroyed || (readableEnded && writableEnded)) return 'closed';
    return readableEnded ? 'read-closed' : writableEnded ? 'write-closed' : 'open';
  }

  /** Whether all that the peer sent has been read, up to an orderly end. */
  get finished(): boolean {
    return this.stream.readableEnded;
  }

  /** Bytes that have been sent but have not reached the peer's machine, as far as TCP knows. */
  get unacknowledged(): number {
    let bytes = this.stream.writableLength;
    this.withDescriptor((fd) => (bytes += outputQueue(fd)));
    return bytes;
  }

  /** Hands over bytes as they come, in place of any earlier handler. If `handler` throws, the socket closes with that error. */
  onData(handler: (bytes: Buffer) => void, onEnd: () => void = () => this.end()): void {
    this.handler = handler;
    if (this.unreadBytes > 0) this.handle(handler, this.take(this.unreadBytes));
    else this.resume();
    if (this.stream.readableEnded) onEnd();
    else this.onEnd = onEnd;
  }

  /** Like `closed`, for one of many uses of a long-lived socket: the result withdraws it. */
  onClose(handler: (cause: Error | undefined) => void): Cancel {
    const listener = (): void => handler(this.failure);
    if (this.stream.closed) listener();
    else this.stream.once('close', listener);
    return () => void this.stream.off('close', listener);
  }

  pause(): void {
    this.paused = true;
    this.stream.pause();
  }

  resume(): void {
    this.paused = false;
    if (this.incoming !== 'held') this.stream.resume();
  }

  /** Whatever has arrived, or undefined once the peer has finished. Running out of time loses no byte. */
  async read(deadline = Infinity): Promise<Buffer | undefined> {
    return (await this.fill(1, deadline)) ? this.take(this.unreadBytes) : undefined;
  }

  async readExactly(length: number, deadline = Infinity): Promise<Buffer> {
    if (await this.fill(length, deadline)) return this.take(length);
    throw new Error(`the connection ended after ${this.unreadBytes} of ${length} bytes`);
  }

  /** Queues bytes. False asks the caller to hold back until `done` is called. */
  send(bytes: Buffer, done?: (error?: Error | null) => void): boolean {
    if (this.stream.writableLength > MOST_UNSENT) this.destroy(new Error('the peer has stopped reading'));
    const tapped = this.tap.active && this.stream.writable;
    const verdict = tapped ? this.tap.pass({ type: 'send', channel: this.channel, bytes }) : PASS;
    if (verdict.delay) this.holdOutgoing(verdict.delay);
    return this.stream.write(verdict.drop ? Buffer.alloc(0) : (verdict.bytes ?? bytes), done);
  }

  /** Resolves when the kernel has the bytes. Running out of time closes the socket, as some may have gone. */
  write(bytes: Buffer, deadline = Infinity): Promise<void> {
    return new Promise((resolve, reject) => {
      const cancel = this.scope.after(deadline, () => this.destroy(timedOut('writing', deadline)));
      this.send(bytes, (error) => {
        cancel();
        const cause = this.failure ?? this.stream.errored ?? error;
        if (cause) reject(cause);
        else resolve();
      });
    });
  }

  /** Half-closes: the peer reads to an end, and may still send. */
  end(): void {
    if (this.outgoing) this.outgoing.ending = true;
    else this.stream.end();
  }

  /** Sends what is queued and waits for the peer to close too. After `linger` it resets the connection. */
  async close(linger = 5000): Promise<void> {
    this.handler = () => {};
    this.resume();
    this.end();
    await this.scope.within(linger, this.closed);
    this.reset();
    await this.closed;
  }

  /** Closes at once with RST, dropping whatever is unsent. */
  reset(cause?: Error): void {
    this.withDescriptor(resetOnClose);
    this.destroy(cause);
  }

  /** Until we have ended it in order, TCP closes with RST, even if this process is killed. */
  resetUnlessEnded(): void {
    if (!this.isTcp) return;
    this.withDescriptor(resetOnClose);
    this.stream.once('finish', () => this.withDescriptor((fd) => resetOnClose(fd, false)));
  }

  /** For when the peer seems to have finished: Node reports an RST that came right behind data as an orderly end. */
  failIfReset(): boolean {
    let reset = false;
    if (this.isTcp) this.withDescriptor((fd) => (reset = wasReset(fd)));
    if (reset) this.destroy(Object.assign(new Error('read ECONNRESET'), { code: 'ECONNRESET' }));
    return reset;
  }

  destroy(cause?: Error): void {
    if (!this.stream.destroyed) this.failure ??= cause;
    this.stream.destroy();
  }

  tune(tuning: Tuning): void {
    const family = this.isTcp ? ((this.channel.local as HostPort).host.includes(':') ? 6 : 4) : 0;
    this.withDescriptor((fd) => tune(fd, family, tuning));
  }

  /** Sends TCP's acknowledgement now. A peer that uses Nagle's algorithm holds its next bytes back until then. */
  acknowledge(): void {
    if (this.isTcp) this.withDescriptor(quickAck);
  }

  /** This socket as a Node stream, for libraries. Its bytes still pass the tap. */
  asStream(): Duplex {
    const stream = new Duplex({
      read: () => this.resume(),
      writev: (chunks, done) => this.send(Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer)), done),
      final: (done) => {
        this.stream.once('finish', done);
        if (this.stream.writableFinished) done();
        else this.end();
      },
      destroy: (error, done) => {
        this.destroy(error ?? undefined);
        done(error);
      },
    });
    this.onData(
      (bytes) => {
        if (!stream.push(bytes)) this.pause();
      },
      () => stream.push(null),
    );
    void this.closed.then((error) => {
      // After an orderly end the stream closes by itself, once the library has read what is left.
      if (error || !this.stream.readableEnded) stream.destroy(error);
    });
    return stream;
  }

  private get isTcp(): boolean {
    return this.channel.transport === 'tcp' || this.channel.transport === 'tls';
  }

  private withDescriptor(use: (fd: number) => void): void {
    const fd = this.raw && !this.stream.destroyed ? descriptorOf(this.raw) : -1;
    if (fd >= 0) use(fd);
  }

  private holdOutgoing(ms: number): void {
    if (this.outgoing) return;
    const held = (this.outgoing = { ending: false });
    this.stream.cork();
    this.scope.after(ms, () => {
      this.outgoing = undefined;
      this.stream.uncork();
      if (held.ending) this.stream.end();
    });
  }

  /** Put back into the stream, `bytes` keep their place, also before its end. */
  private holdIncoming(ms: number, bytes?: Buffer): void {
    this.incoming = 'held';
    this.stream.pause();
    if (bytes) this.stream.unshift(bytes);
    this.scope.after(ms, () => {
      this.incoming = bytes?.length ? 'cleared' : 'open';
      if (!this.paused) this.stream.resume();
    });
  }

  private receive(given: Buffer): void {
    let bytes = given;
    if (this.incoming === 'cleared') this.incoming = 'open';
    else if (this.tap.active) {
      const verdict = this.tap.pass({ type: 'receive', channel: this.channel, bytes });
      if (verdict.drop) return;
      bytes = verdict.bytes ?? bytes;
      if (verdict.delay) return this.holdIncoming(verdict.delay, bytes);
    }
    if (this.handler) return this.handle(this.handler, bytes);
    this.unread.push(bytes);
    this.unreadBytes += bytes.length;
    if (this.unreadBytes >= Math.max(this.wanted, MOST_UNREAD)) this.pause();
    if (this.unreadBytes >= this.wanted) this.wake?.();
  }

  private handle(handler: (bytes: Buffer) => void, bytes: Buffer): void {
    try {
      handler(bytes);
    } catch (error) {
      this.destroy(error as Error);
    }
  }

  private async fill(length: number, deadline: number): Promise<boolean> {
    if (this.wake) throw new Error('another read is waiting on this socket');
    if (this.unreadBytes < length && this.stream.readable) {
      this.wanted = length;
      this.resume();
      let cancel = (): void => {};
      try {
        await new Promise<void>((resolve, reject) => {
          this.wake = resolve;
          cancel = this.scope.after(deadline, () => reject(timedOut('reading', deadline)));
        });
      } finally {
        cancel();
        this.wake = undefined;
        this.wanted = 0;
      }
    }
    if (this.unreadBytes >= length) return true;
    const cause = this.failure ?? this.stream.errored;
    if (cause) throw cause;
    return false;
  }

  private take(length: number): Buffer {
    const all = this.unread.length === 1 ? this.unread[0] : Buffer.concat(this.unread);
    this.unread = length < all.length ? [all.subarray(length)] : [];
    this.unreadBytes -= length;
    if (this.unreadBytes < MOST_UNREAD) this.resume();
    return all.subarray(0, length);
  }
}
