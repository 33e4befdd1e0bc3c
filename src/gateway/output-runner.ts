import type { ReadingBuffer } from '../buffer/buffer';
import type { Cursor } from '../buffer/cursors';
import { lastId } from '../buffer/history';
import type { Journal } from '../buffer/journal';
import { hasMemory, memoryNote } from '../filters/chain';
import { messageOf } from '../log/printable';
import { Backoff } from '../loop/backoff';
import type { Scope } from '../loop/scope';
import { Network } from '../net/network';
import { type Router, Routing } from '../net/router';
import type { Session } from '../net/session';
import type { Link, Output, OutputContext } from '../outputs/output';
import { readingToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { formatTime } from '../reading/time';
import type { Counters } from '../stats/counters';
import type { Configuration, OutputConfig } from './configuration';
import { Delivery } from './delivery';
import { Failover } from './failover';
import { TICK_MS } from './filter-clock';
import { identityOf } from './identity';
import { PlainOutbox } from './outbox';
import type { Peer, PeerBook } from './peers';
import { StatefulOutbox } from './stateful-outbox';
import { Supervisor, type Surroundings } from '../net/supervisor';

/** A reading that upstream would never take. */
export interface SetAside {
  readonly time: string;
  readonly output: string;
  readonly reason: string;
  readonly id: number;
  /** Its JSON, cut short if it is very long. */
  readonly reading: string;
}

/** What all outputs share. */
interface OutputCommons {
  readonly configuration: Configuration;
  readonly buffer: ReadingBuffer;
  readonly counters: Counters;
  readonly peers: PeerBook;
  readonly router?: Router;
  readonly isLost: (asset: string) => boolean;
}

const RETRY_MS = [500, 15_000] as const;
/** On stopping or moving, what is on its way gets this long to be confirmed. The rest stays in the buffer. */
const STOP_MS = 1500;
const LONGEST_KEPT = 1024 * 1024;

/** Runs one output: it keeps a link up, to the best peer by the best uplink, and delivers from the output's cursor. */
export class OutputRunner {
  readonly supervisor: Supervisor;
  private readonly cursor: Cursor;
  private readonly delivery: Delivery;
  private readonly failover: Failover;
  /** One for each peer, or just one for an output that names none. */
  private readonly contexts: OutputContext[];
  private peer: Peer | undefined;

  constructor(
    readonly config: OutputConfig,
    private readonly plugin: Output,
    private readonly around: Surroundings,
    private readonly commons: OutputCommons,
  ) {
    const { name, steps } = config;
    const { configuration: gateway, buffer, counters, peers } = commons;
    const backoff = new Backoff(...RETRY_MS);
    const [own, all] = [counters.get('output', name), counters.fixed('Readings Sent')];
    const failover = (this.failover = new Failover(peers.of(name), peers.now));
    this.cursor = buffer.cursors.get(name);
    const unsent = counters.fixed('UNSENT');
    const stateful = hasMemory(steps) ? new StatefulOutbox(buffer, this.cursor, steps, unsent, around) : undefined;
    if (stateful) {
      around.scope.every(TICK_MS, () => stateful.tick() && delivery.pump());
      around.scope.defer(() => stateful.close());
    } else buffer.forget(memoryNote(around.label));
    const delivery = new Delivery(stateful ?? new PlainOutbox(buffer, this.cursor, steps, unsent, around.log), {
      sent(count) {
        own.value += count;
        all.value += count;
        failover.worked();
      },
      setAside: (reading, reason) => this.setAside(reading, reason),
      alive: () => backoff.reset(),
    });
    this.delivery = delivery;
    around.scope.defer(buffer.onAppend(() => delivery.pump()));

    const identity = identityOf(gateway.dataDir, gateway.name, name)
      .map((half) => half.toString(36).padStart(7, '0'))
      .join('');
    const context = {
      gateway: gateway.name,
      name,
      identity,
      probing: false,
      answered: () => delivery.pump(),
      remember: <T>(current: () => T) => buffer.note(around.label, current),
      save: () => buffer.saveNotes(),
      newestId: () => lastId(buffer.held()),
      backlog: () => this.backlog,
      isLost: commons.isLost,
    };
    this.contexts = Array.from({ length: failover.peers.length || 1 }, (_, peer) => ({ ...context, peer }));
    this.supervisor = new Supervisor(around, backoff, {
      start: (session) => this.start(session),
      ended: (cause) => this.ended(cause),
      pause: () => (this.peer ? failover.pause(this.peer, () => backoff.next()) : backoff.next()),
    });
  }

  get backlog(): number {
    return this.commons.buffer.backlog(this.cursor);
  }

  async stop(): Promise<void> {
    const { scope } = this.around;
    await scope.within(STOP_MS, this.delivery.finish());
    await scope.close();
  }

  private async start(session: Session): Promise<void> {
    const { scope, log } = session;
    const peer = (this.peer = this.failover.choose());
    let moving = false;
    const move = (reason: string): void => {
      if (moving) return;
      moving = true;
      log.info(`moving, as ${reason}`);
      void scope.within(STOP_MS, this.delivery.finish()).then(() => scope.closed || this.supervisor.renew());
    };
    const routing = this.routing(scope, move);
    const net = new Network(scope, this.around.tap, this.around.label, routing);
    const link = await this.connect(peer, { ...session, net }, false);
    if (scope.closed) return;
    const route = routing?.route;
    const liveOnly = this.config.liveFirst && route?.metered === true;
    const where = `${peer ? ` to ${peer.record.name}` : ''}${route ? ` by ${route.uplink}` : ''}`;
    log.info(`connected${where}${liveOnly ? '. The backlog waits for an unmetered uplink' : ''}`);
    if (peer) peer.inUse = true;
    if (peer && this.failover.peers.length > 1)
      this.failover.tend(peer, scope, (other) => this.probe(other, scope), move);
    await this.delivery.begin(link, session, liveOnly);
  }

  private ended(cause: unknown): void {
    this.delivery.end(cause);
    if (!this.peer) return;
    this.peer.inUse = false;
    if (cause !== undefined) this.failover.failed(this.peer, cause);
  }

  private routing(scope: Scope, move?: (reason: string) => void): Routing | undefined {
    const { router } = this.commons;
    return router && this.config.routed ? new Routing(router, scope, this.config.liveFirst, move) : undefined;
  }

  private async connect(peer: Peer | undefined, session: Session, probing: boolean): Promise<Link> {
    const { clock } = session.scope;
    const began = clock.monotonic();
    const context = this.contexts[peer ? this.failover.peers.indexOf(peer) : 0];
    const given = probing ? { ...context, probing, answered: () => {} } : context;
    const link = await this.plugin.connect(this.config.options, given, session);
    peer?.succeeded(clock.monotonic() - began);
    return link;
  }

  private async probe(peer: Peer, owner: Scope): Promise<void> {
    const { label, tap, log, dataDir } = this.around;
    const scope = owner.child(() => {});
    const net = new Network(scope, tap, `${label}.probe`, this.routing(scope));
    try {
      await this.connect(peer, { scope, net, log, dataDir, fail: () => {}, complain: () => {} }, true);
    } catch (error) {
      if (!scope.closed) this.failover.failed(peer, error);
      log.debug(`probing ${peer.record.name}: ${messageOf(error)}`);
    }
    await scope.close();
  }

  private setAside(reading: Reading, reason: string): void {
    const { id, asset } = reading;
    const { buffer, counters } = this.commons;
    counters.fixed('SETASIDE').value++;
    (buffer.setAside as Journal<SetAside>).add({
      time: formatTime(buffer.now()),
      output: this.config.name,
      reason,
      id,
      reading: readingToJson(reading).slice(0, Math.min(LONGEST_KEPT, buffer.limits.maxSize / 32)),
    });
    this.around.log.error(`set aside reading ${id} of "${asset}": ${reason}`);
  }
}
