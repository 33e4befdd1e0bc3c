import type { Scope } from '../loop/scope';
import { UplinkDown } from '../net/router';
import { Unavailable } from '../outputs/output';
import type { Peer } from './peers';

const TICK_MS = 1000;
/** How often a peer that is not wanted just now is probed, so that its record is true when it is needed. */
const STANDBY_MS = 900_000;
const NEXT_PEER_MS = 100;

const causes = (error: unknown): unknown[] => (error instanceof Error ? [error, ...causes(error.cause)] : []);

/** Which of an output's peers to use. They are in the order of the configuration, the first choice first. */
export class Failover {
  /** Those that have failed since one last worked. Each gets a try before any gets a second. */
  private readonly tried = new Set<Peer>();

  constructor(
    readonly peers: readonly Peer[],
    private readonly now: () => number,
  ) {}

  /** The most trusted that is due a try: of those with no doubt the first, and otherwise the one that failed least. */
  choose(): Peer | undefined {
    const score = (peer: Peer): number[] => [
      Math.max(peer.notBefore - this.now(), 0) && peer.notBefore,
      Number(this.tried.has(peer)),
      Number(!peer.trust.trusted),
      peer.record.standing.failing,
    ];
    const compare = (a: number[], b: number[]): number => a.reduce((order, it, at) => order || it - b[at], 0);
    return this.peers.toSorted((a, b) => compare(score(a), score(b))).at(0);
  }

  /** A session or a probe has failed. */
  failed(peer: Peer, cause: unknown): void {
    if (causes(cause).some((each) => each instanceof UplinkDown)) return;
    if (cause instanceof Unavailable) peer.notBefore = this.now() + cause.retryAfter;
    peer.failed();
  }

  /** How long to wait after a session with `peer` has failed. */
  pause(peer: Peer, backOff: () => number): number {
    this.tried.add(peer);
    const roundOver = this.peers.every((each) => this.tried.has(each) || each.notBefore > this.now());
    if (roundOver) this.tried.clear();
    return Math.max(roundOver ? backOff() : NEXT_PEER_MS, (this.choose() as Peer).notBefore - this.now());
  }

  worked(): void {
    if (this.tried.size > 0) this.tried.clear();
  }

  /** While `current` is in use: probes the stalest of the others, and calls `move` once a better one is trusted. */
  tend(current: Peer, scope: Scope, probe: (peer: Peer) => Promise<void>, move: (reason: string) => void): void {
    const better = this.peers.slice(0, this.peers.indexOf(current));
    const due = (peer: Peer): boolean =>
      peer !== current &&
      peer.notBefore <= this.now() &&
      (better.includes(peer) ? peer.trust.due : peer.trust.untriedFor >= STANDBY_MS);
    const probing = new Set<Peer>();
    scope.every(TICK_MS, () => {
      // Staying up is proof too.
      if (!current.trust.trusted && current.trust.due) current.trust.succeeded();
      const [stalest] = this.peers
        .filter((peer) => due(peer) && !probing.has(peer))
        .sort((a, b) => b.trust.untriedFor - a.trust.untriedFor || 0);
      if (!stalest) return;
      probing.add(stalest);
      void probe(stalest).then(() => {
        probing.delete(stalest);
        const { trust, record } = stalest;
        if (better.includes(stalest) && trust.trusted && !scope.closed) move(`${record.name} works again`);
      });
    });
  }
}
