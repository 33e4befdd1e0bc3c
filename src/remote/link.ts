import type { TLSSocket } from 'node:tls';
import type { Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import type { Scope } from '../loop/scope';
import { timedOut } from '../net/socket';
import type { Direct, Signal } from './direct';
import { encodeFrame, type FrameKind, frameReader } from './frame';
import { handshake } from './handshake';
import type { OwnKey } from './key';
import { thisMachine } from './machine';
import type { EndpointSettings } from './options';
import { type Body, decodePacket, encodePacket, NUMBERED } from './packet';
import { Pipe } from './pipe';
import type { Party, Relay } from './relay';
import { Stream } from './stream';

/** What each end says first. */
export interface Hello {
  /** Those that the other end may use. */
  readonly services: readonly string[];
  readonly direct: boolean;
  readonly compress: boolean;
  readonly machine?: string;
}

/** What the links of one endpoint share. */
export interface LinkHost {
  readonly key: OwnKey;
  readonly relay: Relay;
  readonly log: Logger;
  readonly settings: EndpointSettings;
  servicesFor(peer: string): string[];
  /** Calls `accept` and resolves, or rejects with the reason for the caller. */
  called(link: Link, service: string, accept: () => Stream): Promise<void>;
}

export interface LinkTerms {
  readonly id: string;
  readonly calling: boolean;
  /** Where its packets go. */
  readonly party: Party;
  /** The name and the key in our own list. */
  readonly peer: string;
  readonly key: string;
}

const HANDSHAKE_MS = 30_000;
/** The caller closes a link that has had no stream for this long, as keeping it costs data. */
const IDLE_MS = 60_000;
/** How long the acknowledgement of `bye` is waited for. The peer closes its paths on it, so none may come. */
const BYE_MS = 1000;
/** While the first try for a direct path lasts, and at most this long, only so many bytes are relayed. */
const [HEAD_START_MS, HEAD_START_BYTES] = [2000, 64 * 1024];
const MOST_STREAMS = 64;
/** A peer that provokes this much and acknowledges none of it is cut off. */
const MOST_QUEUED = 48 * 1024 * 1024;

const reset = (message: string): Error => Object.assign(new Error(message), { code: 'ECONNRESET' });

/** All streams between two endpoints: frames in TLS, in a pipe that moves between the broker and a direct path. */
export class Link {
  readonly pipe: Pipe;
  readonly streams = new Map<number, Stream>();
  /** Resolves when the peer has proved its key and taken ours. */
  readonly greeted: Promise<Hello>;
  /** Resolves with the cause. */
  readonly closed: Promise<Error>;
  cause: Error | undefined;
  hello: Hello | undefined;
  private readonly scope: Scope;
  private readonly opening = new Map<number, () => void>();
  private tls: TLSSocket | undefined;
  private direct: Promise<Direct | void> | undefined;
  /** Set once it is closing. Resolves when the peer has all that was sent before. */
  private draining: Promise<void> | undefined;
  private allowance = Infinity;
  private lastStream = 0;
  private stopIdling = (): void => {};
  private onGreeted!: (hello: Hello) => void;
  private onClosed!: (cause: Error) => void;

  constructor(
    owner: Scope,
    private readonly host: LinkHost,
    readonly terms: LinkTerms,
  ) {
    const { patience } = host.settings;
    const scope = (this.scope = owner.child((error) => this.destroy(error as Error)));
    this.closed = new Promise((resolve) => (this.onClosed = resolve));
    this.greeted = new Promise((resolve, reject) => {
      this.onGreeted = resolve;
      void this.closed.then(reject);
    });
    this.pipe = new Pipe(scope, (body) => this.relay(body), patience, {
      lost: () => this.destroy(timedOut(`waiting for a path to ${terms.peer}`, patience)),
      moved: (path) => this.cause ?? host.log.info(`the path to "${terms.peer}" is now ${path}`),
      stalled: () => host.relay.doubt(),
    });
    scope.defer(() => this.destroy(reset('remote access has stopped')));
    const stopWaiting = scope.after(HANDSHAKE_MS, () => this.destroy(timedOut('the handshake', HANDSHAKE_MS)));
    this.greeted.then(stopWaiting, () => {});
    handshake(this.pipe.stream, terms.calling, host.key, terms.key)
      .then((tls) => this.secured(tls))
      .catch(scope.report);
  }

  /** Rejects with the other end's reason, and with the code ETIMEDOUT if it gives none in time. */
  async open(service: string, deadline: number): Promise<Stream> {
    await this.greeted;
    if (this.cause) throw this.cause;
    if (this.streams.size >= MOST_STREAMS) throw new Error(`${MOST_STREAMS} streams to it are open already`);
    this.seekDirect();
    const id = ++this.lastStream;
    const stream = this.addStream(id);
    this.send('open', id, service);
    const cancel = this.scope.after(deadline, () => stream.destroy(timedOut('waiting for its answer', deadline)));
    try {
      await new Promise<void>((resolve, reject) => {
        this.opening.set(id, resolve);
        stream.once('error', reject);
      });
      // Its reset may have come with the answer, and a socket around it would then wait for a close that is past.
      if (stream.errored) throw stream.errored;
      return stream;
    } finally {
      this.opening.delete(id);
      cancel();
    }
  }

  receive(body: Body): void {
    if (body.kind === 'reset') this.destroy(reset(`${this.terms.peer} ended the link, or has restarted`), false);
    else this.scope.guard(() => this.pipe.receive(body, 'relayed'));
  }

  /** Ends it in order, waiting up to `linger` until the peer has all that was sent. Gives whether it has. */
  async close(linger: number): Promise<boolean> {
    let delivered = false;
    const { scope, tls } = this;
    if (tls && this.hello && !this.cause) {
      const latest = scope.clock.monotonic() + linger;
      const wait = (ms: number, work: Promise<unknown>): Promise<void> =>
        scope.within(Math.min(ms, latest - scope.clock.monotonic()), Promise.race([work, this.closed]));
      const deliver = (bytes: Buffer): Promise<void> =>
        new Promise((resolve) => tls.write(bytes, (error) => error ?? resolve(this.pipe.drained())));
      // `bye` goes apart, or the acknowledgement of the last bytes could be lost with its own. The empty write calls
      // back when TLS has handed on all before it.
      this.draining ??= deliver(Buffer.alloc(0));
      await wait(
        linger,
        this.draining.then(() => (delivered = true)),
      );
      if (!this.cause) await wait(BYE_MS, deliver(encodeFrame('bye', 0)));
    }
    this.destroy(reset('the link was closed'));
    return delivered;
  }

  destroy(cause: Error, tell = true): void {
    if (this.cause) return;
    this.cause = cause;
    this.pipe.flush();
    if (tell) this.relay({ kind: 'reset' });
    for (const stream of this.streams.values()) stream.abandon(cause);
    // This may be inside one of TLS's own callbacks.
    this.scope.defer(() => {
      this.tls?.destroy();
      this.pipe.stream.destroy();
    });
    void this.scope.close();
    this.onClosed(cause);
  }

  private relay(body: Body): void {
    const { relay } = this.host;
    const { party, id } = this.terms;
    if (body.kind !== 'data' || body.bytes.length === 0) return relay.send(party, encodePacket(id, body));
    // A broker hangs up on a packet above its limit.
    const room = Math.max(1, relay.room(party) - NUMBERED);
    for (let at = 0; at < body.bytes.length; at += room)
      relay.send(
        party,
        encodePacket(id, { ...body, offset: body.offset + at, bytes: body.bytes.subarray(at, at + room) }),
      );
  }

  private secured(tls: TLSSocket): void {
    if (this.cause) return void tls.destroy();
    const { direct, compress } = this.host.settings;
    const read = frameReader((kind, id, payload) => this.cause ?? this.take(kind, id, payload));
    this.tls = tls
      .on('data', (bytes: Buffer) => this.scope.guard(() => read(bytes)))
      .on('error', (cause: Error) => this.destroy(new Error('the bytes were changed on their way', { cause })));
    const services = this.host.servicesFor(this.terms.peer);
    this.sendJson('hello', { services, direct, compress, machine: thisMachine() } satisfies Hello);
    this.idle();
  }

  private send(kind: FrameKind, id: number, payload?: Buffer | string, sent?: () => void): void {
    if (this.cause || !this.tls) return;
    // Closing would never catch up with a stream that went on sending.
    if (this.draining) return sent?.();
    if (this.tls.writableLength > MOST_QUEUED) return this.destroy(new Error('the peer has stopped reading'));
    this.tls.write(encodeFrame(kind, id, payload), sent);
  }

  private sendJson(kind: FrameKind, value: unknown): void {
    this.send(kind, 0, JSON.stringify(value));
  }

  private take(kind: FrameKind, id: number, payload: Buffer): void {
    if (kind === 'hello') return this.onGreeted((this.hello ??= JSON.parse(payload.toString()) as Hello));
    if (!this.hello) throw new Error('the peer has not said hello');
    switch (kind) {
      case 'signal': {
        const signal = JSON.parse(payload.toString()) as Signal;
        return void this.direct?.then((direct) => this.scope.guard(() => direct?.take(signal)));
      }
      case 'bye':
        return this.destroy(reset(`${this.terms.peer} closed the link`), false);
      case 'open':
        return this.answer(id, payload.toString());
      case 'accept':
        return this.opening.get(id)?.();
      case 'reset':
        return this.streams.get(id)?.abandon(reset(payload.toString() || 'the other end reset the stream'));
      default:
        return this.streams.get(id)?.receive(kind, payload);
    }
  }

  private answer(id: number, service: string): void {
    if (this.terms.calling || this.streams.has(id)) throw new Error('the peer opened a stream out of turn');
    if (this.streams.size >= MOST_STREAMS) return this.send('reset', id, 'too many streams are open');
    this.seekDirect();
    const stream = this.addStream(id);
    const accept = (): Stream => {
      if (stream.destroyed) throw new Error('the caller has given up');
      this.send('accept', id);
      return stream;
    };
    this.host.called(this, service, accept).catch((error: Error) => stream.destroy(error));
  }

  private addStream(id: number): Stream {
    this.stopIdling();
    const stream = new Stream(
      {
        send: (kind, payload, sent) => this.send(kind, id, payload, sent),
        admits: (bytes) => this.allowance > 0 && ((this.allowance -= bytes), true),
        forget: () => void (this.streams.delete(id) && this.streams.size === 0 && this.idle()),
      },
      this.host.settings.compress || this.hello?.compress === true,
    );
    this.streams.set(id, stream);
    return stream;
  }

  private idle(): void {
    if (this.terms.calling)
      this.stopIdling = this.scope.after(IDLE_MS, () => void (this.draining ?? this.close(IDLE_MS)));
  }

  /** The ICE library is loaded here, for a peer that has proved itself and wants a stream. */
  private seekDirect(): void {
    const { scope, pipe, hello, terms } = this;
    const { settings, log } = this.host;
    if (this.direct || !settings.direct || !hello?.direct) return;
    const admitAll = (): void => {
      this.allowance = Infinity;
      for (const stream of this.streams.values()) stream.pump();
    };
    this.allowance = HEAD_START_BYTES;
    scope.after(HEAD_START_MS, admitAll);
    const failed = (error: unknown): void => log.warn(`no direct path to "${terms.peer}": ${messageOf(error)}`);
    const loopback = hello.machine !== undefined && hello.machine === thisMachine();
    this.direct = import('./direct')
      .then(({ Direct }) => {
        return new Direct(
          scope,
          { calling: terms.calling, stun: settings.stun, loopback },
          {
            signal: (signal) => this.sendJson('signal', signal),
            changed(send) {
              pipe.setDirect(send && ((body) => send(encodePacket(terms.id, body))));
              if (send) admitAll();
            },
            received(bytes) {
              const packet = decodePacket(bytes);
              if (packet) pipe.receive(packet.body, 'direct');
            },
            failed,
          },
        );
      })
      .catch(failed);
  }
}
