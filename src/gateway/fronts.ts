import { Backoff } from '../loop/backoff';
import type { Scope } from '../loop/scope';
import type { Session } from '../net/session';
import type { Runtime } from './runtime';
import { Supervisor } from '../net/supervisor';

/** A way in for people and scripts, such as the HTTP API or the console. */
export interface Front<Host> {
  readonly name: string;
  /** What of the configuration it depends on, or undefined if it is switched off. It restarts when that changes. */
  settings(host: Host): unknown;
  start(host: Host, session: Session): Promise<void>;
  /** Called for a new configuration that does not restart it. */
  refresh?(host: Host): void;
}

const RETRY_MS = [250, 5000] as const;

/** Keeps the fronts of one host open. */
export class Fronts<Host> {
  private readonly open = new Map<Front<Host>, { scope: Scope; settings: string }>();

  constructor(
    private readonly host: Host,
    private readonly fronts: readonly Front<Host>[],
    private readonly runtime: Runtime,
  ) {}

  /** Follows the host's configuration. Resolves when each front has had its first try. */
  async update(): Promise<void> {
    await Promise.all(this.fronts.map((front) => this.updateOne(front)));
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.open.values(), ({ scope }) => scope.close()));
  }

  private async updateOne(front: Front<Host>): Promise<void> {
    const settings = JSON.stringify(front.settings(this.host)) as string | undefined;
    const open = this.open.get(front);
    if (open?.settings === settings) return front.refresh?.(this.host);
    await open?.scope.close();
    this.open.delete(front);
    if (settings === undefined) return;
    const around = this.runtime.surround(front.name);
    this.open.set(front, { scope: around.scope, settings });
    const part = { start: (session: Session) => front.start(this.host, session) };
    await new Supervisor(around, new Backoff(...RETRY_MS), part).tried;
  }
}
