import { Duplex } from 'node:stream';
import type { Scope } from '../loop/scope';
import { type Body, LARGEST_SEGMENT } from './packet';
import { spent } from './spent';
import { Window } from './window';

export type PathName = 'direct' | 'relayed';
type Send = (body: Body) => void;

interface Path {
  readonly name: PathName;
  readonly send: Send;
  readonly window: Window;
  /** The acknowledgement that is yet to go. */
  owed?: { kind: 'ack' | 'gap'; stamp: number };
}

export interface PipeEvents {
  /** Nothing has been heard for all of the patience. */
  lost(): void;
  moved(path: PathName): void;
  /** What went through the broker has had no answer. */
  stalled(): void;
}

const [RELAY_WINDOW, DIRECT_WINDOW] = [256 * 1024, 1024 * 1024];
/** The writer is held back while this much has not been sent once. */
const MOST_UNSENT = 64 * 1024;
const TICK_MS = 250;
const [SHORTEST_WAIT_MS, LONGEST_WAIT_MS] = [1000, 8000];
const PROBE_MS = 20_000;

/**
 * A byte stream over paths that lose, repeat and reorder packets, and that come and go. Bytes are numbered, and kept
 * until they are acknowledged. After a loss or a change of path, sending starts again at the first that is not.
 */
export class Pipe {
  /** Its reader must take all that comes. */
  readonly stream: Duplex;
  heardAt: number;
  private readonly relay: Path;
  private direct: Path | undefined;
  private path: Path;
  /** The bytes from `acknowledged` to `written`. */
  private readonly held: Buffer[] = [];
  private acknowledged = 0;
  private acknowledgedAt = 0;
  private next = 0;
  private furthest = 0;
  private written = 0;
  private received = 0;
  private release: (() => void) | undefined;
  private readonly onDrained: (() => void)[] = [];
  private waitingSince = 0;
  private rewoundAt = -1;
  private probedAt = 0;
  private misses = 0;
  private readonly born: number;

  constructor(
    private readonly scope: Scope,
    relay: Send,
    private readonly patience: number,
    private readonly events: PipeEvents,
  ) {
    this.heardAt = this.born = scope.clock.monotonic();
    this.path = this.relay = { name: 'relayed', send: relay, window: new Window(RELAY_WINDOW) };
    this.stream = new Duplex({
      read: () => {},
      write: (bytes: Buffer, _, done) => {
        this.held.push(bytes);
        this.written += bytes.length;
        this.release = done;
        this.pump();
      },
    });
    scope.every(TICK_MS, () => this.tick());
  }

  get pathName(): PathName {
    return this.path.name;
  }

  /** Resolves when all that was written has been acknowledged. */
  drained(): Promise<void> {
    return new Promise((resolve) => (this.acknowledged === this.written ? resolve() : this.onDrained.push(resolve)));
  }

  /** A direct path has opened, or with no `send` has closed. */
  setDirect(send: Send | undefined): void {
    this.direct = send && { name: 'direct', send, window: new Window(DIRECT_WINDOW) };
    this.moveTo(this.direct ?? this.relay);
  }

  /** The broker is back, and whatever went to it meanwhile is lost. */
  relayIsBack(): void {
    this.misses = 0;
    if (this.path === this.relay) this.rewind();
  }

  /** Throws if the stream cannot go on. */
  receive(body: Body, by: PathName): void {
    const path = by === 'direct' ? this.direct : this.relay;
    if (!path || !('offset' in body)) return;
    this.heardAt = this.scope.clock.monotonic();
    if (body.kind === 'data') this.takeData(body, path);
    else this.takeAck(body, path);
    // The direct path retransmits by itself, so it speaks up again when it has mended.
    if (path === this.direct) this.moveTo(path);
  }

  /** Sends the acknowledgements that are due. */
  flush(): void {
    for (const path of [this.relay, this.direct]) {
      if (!path?.owed) continue;
      path.send({ ...path.owed, offset: this.received });
      path.owed = undefined;
    }
  }

  private get now(): number {
    return Math.floor(this.scope.clock.monotonic() - this.born);
  }

  private takeData({ offset, stamp, bytes }: Extract<Body, { kind: 'data' }>, path: Path): void {
    if (!path.owed) this.scope.soon(() => this.flush());
    path.owed = { kind: offset > this.received ? 'gap' : 'ack', stamp };
    if (offset > this.received || offset + bytes.length <= this.received) return;
    const fresh = bytes.subarray(this.received - offset);
    this.received += fresh.length;
    this.stream.push(fresh);
    spent(fresh.length);
  }

  private takeAck({ kind, offset, stamp }: Extract<Body, { kind: 'ack' | 'gap' }>, path: Path): void {
    if (offset > this.furthest || stamp > this.now) return;
    // The peer lacks bytes that we have let go. Both ends would send and complain for ever.
    if (offset < this.acknowledged && stamp > this.acknowledgedAt)
      throw new Error('an acknowledgement was changed on its way');
    if (offset > this.acknowledged) {
      path.window.acknowledged(offset - this.acknowledged, this.next - this.acknowledged, this.now - stamp);
      for (let left = offset - this.acknowledged; left > 0;) {
        const { length } = this.held[0];
        if (length > left) this.held[0] = this.held[0].subarray(left);
        else this.held.shift();
        left -= length;
      }
      spent(offset - this.acknowledged);
      [this.acknowledged, this.next] = [offset, Math.max(this.next, offset)];
      [this.acknowledgedAt, this.waitingSince, this.misses] = [this.now, this.now, 0];
      if (offset === this.written) for (const resolve of this.onDrained.splice(0)) resolve();
    }
    // Each packet behind a lost one reports the gap, and those from before the last rewind are old news.
    if (kind === 'gap' && path === this.path && stamp > this.rewoundAt) this.rewind();
    else this.pump();
  }

  private moveTo(path: Path): void {
    if (path === this.path) return;
    [this.path, this.misses] = [path, 0];
    this.events.moved(path.name);
    this.rewind();
  }

  private rewind(): void {
    [this.next, this.rewoundAt] = [this.acknowledged, this.now];
    this.pump();
  }

  private pump(): void {
    const { path } = this;
    const { window, send } = path;
    const segment = Math.min(window.size >> 2, LARGEST_SEGMENT);
    let [index, start] = [0, this.acknowledged];
    if (this.next === this.acknowledged) this.waitingSince = this.now;
    while (this.next < this.written && this.next - this.acknowledged < window.size) {
      while (start + this.held[index].length <= this.next) start += this.held[index++].length;
      const bytes = this.held[index].subarray(this.next - start, this.next - start + segment);
      const offset = this.next;
      this.furthest = Math.max(this.furthest, (this.next += bytes.length));
      send({ kind: 'data', offset, stamp: this.now, bytes });
      // Sending may close the path, and the next one has then started afresh.
      if (path !== this.path) return;
    }
    const { release } = this;
    if (!release || this.written - this.furthest > MOST_UNSENT) return;
    this.release = undefined;
    release();
  }

  private tick(): void {
    const { now, path } = this;
    const silence = this.scope.clock.monotonic() - this.heardAt;
    if (silence > this.patience) return this.events.lost();
    if (this.next === this.acknowledged) {
      const period = Math.min(PROBE_MS, this.patience / 4);
      if (silence < period || now - this.probedAt < period) return;
      this.probedAt = now;
      for (const each of [this.relay, this.direct])
        each?.send({ kind: 'data', offset: this.next, stamp: now, bytes: Buffer.alloc(0) });
      return;
    }
    const usual = Math.max(SHORTEST_WAIT_MS, 3 * path.window.roundTrip);
    if (now - this.waitingSince < Math.max(usual, Math.min(usual * 2 ** this.misses, LONGEST_WAIT_MS))) return;
    path.window.lost();
    if (path !== this.relay) return this.moveTo(this.relay);
    this.misses++;
    this.events.stalled();
    this.rewind();
  }
}
