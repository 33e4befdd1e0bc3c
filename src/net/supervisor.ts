import type { Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import type { Backoff } from '../loop/backoff';
import type { Scope } from '../loop/scope';
import { Network } from './network';
import type { Session } from './session';
import type { Tap } from './tap';

export type Health = 'starting' | 'up' | 'down';

/** What every part is given. */
export interface Surroundings {
  /** As `outputs.cloud`. */
  readonly label: string;
  readonly scope: Scope;
  readonly tap: Tap;
  readonly dataDir: string;
  readonly log: Logger;
}

interface Supervised {
  start(session: Session): void | Promise<void>;
  /** The session is over: with its cause if it failed. Its resources are released after this. */
  ended?(cause: unknown): void;
  /** How long to wait after a failure, in place of the back-off. */
  pause?(): number;
}

/** A session that lasts this long has earned a quick retry. */
const STABLE_MS = 30_000;
const MOST_TOLD = 32;

/** Keeps one part running, session after session, until its scope closes. */
export class Supervisor {
  health: Health = 'starting';
  /** Why the part is down. */
  problem: string | undefined;
  private last: { problem: string; at: number } | undefined;
  /** Resolves when the first session is up or has failed. */
  readonly tried: Promise<void>;
  private onTried!: () => void;
  private end = (): void => {};
  /** What has been logged in this outage. */
  private readonly told = new Set<string>();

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

  /** Why it was last down, and how many seconds ago that was last seen. */
  get lastProblem(): { text: string; ago: number } | undefined {
    const { last, around } = this;
    return last && { text: last.problem, ago: Math.floor((around.scope.clock.monotonic() - last.at) / 1000) };
  }

  /** Ends the session, as no failure, and begins another at once. */
  renew(): void {
    this.end();
  }

  private async loop(): Promise<void> {
    const { scope } = this.around;
    while (!scope.closed) {
      const cause = await this.session();
      if (scope.closed) break;
      if (cause === undefined) continue;
      this.down(messageOf(cause));
      await scope.sleep(this.part.pause?.() ?? this.backoff.next());
    }
    this.onTried();
  }

  private down(problem: string): void {
    // An outage is one event, however many tries it takes.
    if (this.told.size === MOST_TOLD) this.told.clear();
    if (!this.told.has(problem)) this.around.log.warn(`${problem}. Trying again until it works`);
    this.told.add(problem);
    this.last = { problem, at: this.around.scope.clock.monotonic() };
    [this.health, this.problem] = ['down', problem];
    this.onTried();
  }

  private up(): void {
    [this.health, this.problem] = ['up', undefined];
    this.told.clear();
    if (this.greeting !== undefined) this.around.log.info(this.greeting);
    this.onTried();
  }

  private session(): Promise<unknown> {
    const { label, scope: owner, tap, log, dataDir } = this.around;
    return new Promise((resolve) => {
      let over = false;
      const end = (cause?: unknown): void => {
        if (over) return;
        over = true;
        withdraw();
        this.health = cause === undefined ? 'starting' : 'down';
        this.part.ended?.(cause);
        void scope.close().then(() => resolve(cause));
      };
      const fail = (cause: unknown): void => end(cause ?? new Error('it failed, and gave no reason'));
      const scope = owner.child(fail);
      this.end = () => end();
      const withdraw = owner.defer(this.end);
      let [started, complaining] = [false, false];
      const complain = (problem: string | undefined): void => {
        if (over) return;
        if (problem !== undefined) this.down(problem);
        else if (complaining && started) this.up();
        complaining = problem !== undefined;
      };
      const start = async (): Promise<void> => {
        await this.part.start({ scope, net: new Network(scope, tap, label), log, dataDir, fail, complain });
        if (over) return;
        started = true;
        if (!complaining) this.up();
        scope.after(STABLE_MS, () => this.backoff.reset());
      };
      start().catch(fail);
    });
  }
}
