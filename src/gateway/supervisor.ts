import type { Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import type { Backoff } from '../loop/backoff';
import type { Scope } from '../loop/scope';
import { Network } from '../net/network';
import type { Session } from '../net/session';
import type { Tap } from '../net/tap';

export type Health = 'starting' | 'up' | 'down';

/** What every part is given. */
export interface Surroundings {
  /** As `outputs.cloud`. */
  readonly label: string;
  readonly scope: Scope;
  readonly tap: Tap;
  readonly log: Logger;
}

export interface Supervised {
  start(session: Session): void | Promise<void>;
  /** The session is over: with its cause if it failed. Its resources are released after this. */
  ended?(cause: unknown): void;
}

/** A session that lasts this long has earned a quick retry. */
const STABLE_MS = 30_000;

/** Keeps one part running, session after session, until its scope closes. */
export class Supervisor {
  health: Health = 'starting';
  /** Why the part is down. */
  problem: string | undefined;
  /** Resolves when the first session is up or has failed. */
  readonly tried: Promise<void>;
  private onTried!: () => void;

  constructor(
    private readonly around: Surroundings,
    private readonly backoff: Backoff,
    private readonly part: Supervised,
    /** Logged when a session is up. */
    private readonly greeting?: string,
  ) {
    this.tried = new Promise((resolve) => (this.onTried = resolve));
    void this.loop();
  }

  private async loop(): Promise<void> {
    const { scope, log } = this.around;
    while (!scope.closed) {
      const cause = await this.session();
      if (scope.closed) break;
      const problem = messageOf(cause);
      // An outage is one event, however many tries it takes.
      if (problem !== this.problem) log.warn(`${problem}. Trying again until it works`);
      [this.health, this.problem] = ['down', problem];
      this.onTried();
      await scope.sleep(this.backoff.next());
    }
    this.onTried();
  }

  private session(): Promise<unknown> {
    const { label, scope: owner, tap, log } = this.around;
    return new Promise((resolve) => {
      let over = false;
      const fail = (cause?: unknown): void => {
        if (over) return;
        over = true;
        withdraw();
        this.health = 'down';
        this.part.ended?.(cause);
        void scope.close().then(() => resolve(cause));
      };
      const scope = owner.child(fail);
      const withdraw = owner.defer(() => fail());
      const start = async (): Promise<void> => {
        await this.part.start({ scope, net: new Network(scope, tap, label), log, fail });
        if (over) return;
        [this.health, this.problem] = ['up', undefined];
        if (this.greeting !== undefined) log.info(this.greeting);
        this.onTried();
        scope.after(STABLE_MS, () => this.backoff.reset());
      };
      start().catch(fail);
    });
  }
}
