import { randomBytes } from 'node:crypto';
import type { Scope } from '../loop/scope';
import type { Link, LinkTerms } from './link';
import { type Body, encodePacket, LINK_ID_BYTES } from './packet';
import { ANY, type Party, type Relay } from './relay';

export interface DiallerHost {
  readonly relay: Relay;
  readonly publicKey: string;
  addLink(terms: LinkTerms): Link;
}

/** The peer gave no sign of life. */
export class Offline extends Error {
  readonly code = 'EHOSTUNREACH';
}

/** A call goes at QoS 0, so it is repeated. */
const REPEAT_MS = 1000;

/** Finds peers through the broker, and keeps one link to each for all streams to share. */
export class Dialler {
  private readonly ringing = new Map<string, { ring(): void; reply(from: Party, body: Body): void }>();
  private readonly links = new Map<string, Promise<Link>>();

  constructor(
    private readonly scope: Scope,
    private readonly host: DiallerHost,
  ) {}

  /** Calls `use` with a link. One that was there before may be stale: if `use` finds it so, a new one is tried. */
  async withLink<T>(
    to: Partial<Party> & { name: string },
    key: string,
    deadline: number,
    use: (link: Link) => Promise<T>,
  ): Promise<T> {
    const party = { name: to.name, instance: to.instance ?? ANY };
    const name = `${party.instance} ${key} ${party.name}`;
    for (let mayRetry = this.links.has(name); ; mayRetry = false) {
      const dialled = this.links.get(name) ?? this.call(party, key, deadline);
      const forget = (): void => void (this.links.get(name) === dialled && this.links.delete(name));
      if (!this.links.has(name)) {
        this.links.set(name, dialled);
        dialled.then(({ closed }) => closed).then(forget, forget);
      }
      const link = await dialled;
      try {
        return await use(link);
      } catch (error) {
        const stale = link.cause !== undefined || (error as { code?: string }).code === 'ETIMEDOUT';
        if (stale) forget();
        if (!stale || !mayRetry || this.scope.closed) throw error;
      }
    }
  }

  /** Gives whether the packet was about one of its calls. */
  receive(id: string, from: Party, body: Body): boolean {
    const call = this.ringing.get(id);
    call?.reply(from, body);
    return call !== undefined;
  }

  ringAgain(): void {
    for (const call of this.ringing.values()) call.ring();
  }

  private call(to: Party, key: string, deadline: number): Promise<Link> {
    const { relay, publicKey } = this.host;
    const id = randomBytes(LINK_ID_BYTES).toString('hex');
    const scope = this.scope.child();
    return new Promise<Link>((resolve, reject) => {
      const ring = (): void => relay.send(to, encodePacket(id, { kind: 'call', key: publicKey }));
      const reply = (from: Party, { kind }: Body): void => {
        if (from.name !== to.name) return;
        if (kind === 'unlisted') reject(new Error(`it does not list this key. Add ${publicKey} to its "remote.peers"`));
        if (kind !== 'answer') return;
        this.ringing.delete(id);
        resolve(this.host.addLink({ id, calling: true, party: from, peer: to.name, key }));
      };
      this.ringing.set(id, { ring, reply });
      scope.defer(() => reject(new Error('remote access has stopped')));
      scope.every(REPEAT_MS, ring);
      scope.after(deadline, () => {
        const { problem } = relay.supervisor;
        reject(
          problem
            ? new Error(problem)
            : new Offline(`it has not answered in ${deadline / 1000} s. Is it online, with this broker and domain?`),
        );
      });
      ring();
    }).finally(() => {
      this.ringing.delete(id);
      void scope.close();
    });
  }
}
