import { type Standing, Trust } from '../loop/trust';

/** What is saved of one upstream of one output. */
export interface PeerRecord {
  readonly output: string;
  /** Its URL, without credentials, path or query. */
  readonly name: string;
  successes: number;
  failures: number;
  /** A running mean of the time to connect, in milliseconds. */
  connectMs?: number;
  readonly standing: Standing;
}

export interface PeerStatus extends Omit<PeerRecord, 'standing'> {
  readonly state: 'in use' | 'trusted' | 'recovering' | 'failing' | 'untried' | 'not configured';
  /** Seconds that the gateway has run since it was last tried. */
  readonly untriedFor?: number;
}

const MOST_UNCONFIGURED = 64;

export class Peer {
  readonly trust: Trust;
  inUse = false;
  /** It has asked not to be tried before this time. */
  notBefore = 0;

  constructor(
    readonly record: PeerRecord,
    now: () => number,
  ) {
    this.trust = new Trust(now, record.standing);
  }

  succeeded(ms: number): void {
    const { record } = this;
    record.successes++;
    record.connectMs = Math.round((3 * (record.connectMs ?? ms) + ms) * 2.5) / 10;
    this.trust.succeeded();
  }

  failed(): void {
    this.record.failures++;
    this.trust.failed();
  }
}

/** Every output's upstreams and how they have done. It is saved with the buffer's commits. */
export class PeerBook {
  private peers: Peer[];
  private configured: Peer[] = [];

  constructor(
    /** The time that the gateway has run, so that a restart or a step of the date changes nothing. */
    readonly now: () => number,
    note: (current: () => PeerRecord[]) => PeerRecord[] | undefined,
  ) {
    this.peers = (note(() => this.peers.map(({ record }) => record)) ?? []).map((record) => new Peer(record, now));
  }

  /** Names the peers there are now. Of the others, the dead are forgotten. */
  use(wanted: readonly (readonly [output: string, name: string])[]): void {
    this.configured = wanted.map(
      ([output, name]) =>
        this.peers.find(({ record }) => record.output === output && record.name === name) ??
        new Peer({ output, name, successes: 0, failures: 0, standing: new Trust(this.now).standing }, this.now),
    );
    const alive = ({ record }: Peer): boolean => record.standing.failing === 0 && record.successes > record.failures;
    const others = this.peers.filter((peer) => !this.configured.includes(peer) && alive(peer));
    this.peers = [...this.configured, ...others.slice(0, MOST_UNCONFIGURED)];
  }

  of(output: string): Peer[] {
    return this.configured.filter(({ record }) => record.output === output);
  }

  status(): PeerStatus[] {
    return this.peers.map((peer) => {
      const { standing, ...figures } = peer.record;
      const tried = standing.triedAt !== undefined;
      const health =
        standing.failing > 0 ? 'failing' : !peer.trust.trusted ? 'recovering' : tried ? 'trusted' : 'untried';
      const state = !this.configured.includes(peer) ? 'not configured' : peer.inUse ? 'in use' : health;
      return {
        ...figures,
        state,
        untriedFor: tried ? Math.max(0, Math.floor(peer.trust.untriedFor / 1000)) : undefined,
      };
    });
  }
}
