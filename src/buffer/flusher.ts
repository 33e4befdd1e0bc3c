import type { Logger } from '../log/logger';
import type { Scope } from '../loop/scope';
import { explainCardError } from './folder';
import { Space } from './space';
import type { Contents, Writer } from './writer';

/** When nothing is at risk, the card is written this often. */
const LAZY_COMMIT_MS = 30_000;
const RETRY_MS = 2000;
/** Appends this close together share one deadline, that of the first. */
const SHARED_DEADLINE_MS = 10;

interface Waiter {
  readonly position: number;
  /** The first commit that will do. */
  readonly commit: number;
  resolve(): void;
  reject(error: Error): void;
}

/** Decides when the card is written: when a reading is at risk, someone waits for it, or it has been a while. */
export class Flusher {
  /** Why the card takes no commits, while it does not. */
  trouble: string | undefined;
  /** Each append's end and the time by which it must be confirmed or on the card, oldest first. */
  private readonly deadlines: { end: number; due: number }[] = [];
  private watching = false;
  private waiters: Waiter[] = [];
  /** Commits go on until everything below this position is written. */
  private target = 0;
  private requested = false;
  private running: Promise<void> | undefined;
  private commits = 0;
  private commitBegan = 0;
  private lastSaved = '';

  constructor(
    private readonly contents: Contents,
    private readonly writer: Writer,
    private readonly scope: Scope,
    private readonly log: Logger,
  ) {
    this.tickLater();
  }

  appended(): void {
    const { tail, limits } = this.contents;
    const due = this.scope.clock.monotonic() + limits.flush;
    const last = this.deadlines.at(-1);
    if (last && due - last.due < SHARED_DEADLINE_MS) last.end = tail.head;
    else this.deadlines.push({ end: tail.head, due });
    if (!this.watching) this.watch();
    if (tail.sealedCost > Space.budget(limits.maxSize) / 2) this.request(0);
  }

  /** Resolves when everything appended so far is on the card. */
  sync(): Promise<void> {
    return this.contents.tail.head <= this.writer.written ? Promise.resolve() : this.wait(0);
  }

  /** Resolves when the state as it is now is on the card too. */
  checkpoint(): Promise<void> {
    return this.wait(this.commits + 1);
  }

  /** How long the present commit has taken, in milliseconds. */
  get committingFor(): number {
    return this.running ? this.scope.clock.monotonic() - this.commitBegan : 0;
  }

  failed(error: unknown): void {
    const trouble = explainCardError(error);
    if (trouble !== this.trouble) this.log.error(`cannot store readings: ${trouble}. Forwarding from memory meanwhile`);
    this.trouble = trouble;
    for (const waiter of this.waiters.splice(0)) waiter.reject(new Error(trouble));
    this.scope.after(RETRY_MS, () => this.start(this.contents.tail.head));
  }

  /** The last commits, after the scope has closed. Throws if they fail. */
  async finish(): Promise<void> {
    await this.running;
    this.start(this.contents.tail.head);
    await this.running;
    if (this.trouble !== undefined) throw new Error(this.trouble);
  }

  private wait(commit: number): Promise<void> {
    if (this.trouble !== undefined) return Promise.reject(new Error(this.trouble));
    const position = this.contents.tail.head;
    return new Promise((resolve, reject) => {
      this.waiters.push({ position, commit, resolve, reject });
      this.request(position);
    });
  }

  private request(position: number): void {
    // While the card is in trouble, only the retry timer tries it.
    if (this.trouble === undefined) this.start(position);
  }

  private start(position: number): void {
    this.target = Math.max(this.target, position);
    this.requested = true;
    this.running ??= this.run();
  }

  private async run(): Promise<void> {
    const { writer, contents } = this;
    try {
      for (let more = true; more;) {
        this.requested = false;
        this.commits++;
        this.commitBegan = this.scope.clock.monotonic();
        const unfinished = await writer.commit();
        const served = ({ position, commit }: Waiter): boolean => position <= writer.written && commit <= this.commits;
        for (const waiter of this.waiters) if (served(waiter)) waiter.resolve();
        this.waiters = this.waiters.filter((waiter) => !served(waiter));
        const large = contents.tail.sealedCost > Space.budget(contents.limits.maxSize) / 2;
        more = unfinished || writer.written < this.target || this.waiters.length > 0 || (this.requested && large);
      }
      if (this.trouble !== undefined) this.log.info('storing readings again');
      this.trouble = undefined;
    } catch (error) {
      this.failed(error);
    }
    this.running = undefined;
  }

  private watch(): void {
    const { cursors, tail } = this.contents;
    const safe = cursors.unconfirmedFrom(this.writer.writing);
    const atRisk = this.deadlines.findIndex(({ end }) => end > safe);
    const wait = atRisk < 0 ? 0 : this.deadlines[atRisk].due - this.scope.clock.monotonic();
    this.watching = wait > 0;
    this.deadlines.splice(0, this.watching ? atRisk : Infinity);
    if (this.watching) this.scope.after(wait, () => this.watch());
    else if (atRisk >= 0) this.request(tail.head);
  }

  private tickLater(): void {
    this.scope.after(Math.min(Math.max(this.contents.limits.maxAge / 4, 1000), LAZY_COMMIT_MS), () => {
      this.tickLater();
      const { tail, journals, limits, runningTime } = this.contents;
      // An idle gateway leaves the card alone.
      const saved = JSON.stringify(this.contents.describe(tail.head));
      const stale = tail.loose.length > 0 && runningTime - tail.oldest > limits.maxAge;
      const changed = saved !== this.lastSaved || journals.some(({ ripe }) => ripe);
      if (changed || stale || this.writer.overdue) this.request(tail.head);
      this.lastSaved = saved;
    });
  }
}
