import { FilterChain } from '../filters/chain';
import { Backoff } from '../loop/backoff';
import type { Session } from '../net/session';
import type { LiveOutput } from '../outputs/output';
import type { Counters } from '../stats/counters';
import type { OutputConfig } from './configuration';
import type { LiveFeed } from './live';
import { Supervisor, type Surroundings } from './supervisor';

const RETRY_MS = [250, 5000] as const;

/** Runs an output that follows live readings. It has no cursor, so it holds nothing back and confirms nothing. */
export class LiveRunner {
  readonly supervisor: Supervisor;
  readonly backlog = 0;

  constructor(
    readonly config: OutputConfig,
    plugin: LiveOutput,
    private readonly around: Surroundings,
    feed: LiveFeed,
    counters: Counters,
  ) {
    const used = counters.get('output', config.name);
    const start = async (session: Session): Promise<void> => {
      const { scope, log } = session;
      const failed = (reason: string): void => log.warn(`dropped a reading: ${reason}`);
      const chain = new FilterChain(config.steps, { dropped: () => {}, failed });
      const follower = await plugin.follow(config.options, session);
      scope.defer(feed.watch((readings) => scope.guard(() => (used.value += follower(chain.run(readings))))));
    };
    this.supervisor = new Supervisor(around, new Backoff(...RETRY_MS), { start }, 'started');
  }

  stop(): Promise<void> {
    return this.around.scope.close();
  }
}
