import type { History } from '../buffer/history';
import { FilterChain, hasMemory, loggedLosses } from '../filters/chain';
import { Backoff } from '../loop/backoff';
import type { Session } from '../net/session';
import type { LiveContext, LiveOutput } from '../outputs/output';
import type { Reading } from '../reading/reading';
import type { Statistics } from '../stats/statistics';
import type { OutputConfig } from './configuration';
import { FilterClock, TICK_MS } from './filter-clock';
import type { LiveFeed } from './live';
import type { Status } from './status';
import { Supervisor, type Surroundings } from '../net/supervisor';

interface Host {
  readonly live: LiveFeed;
  readonly statistics: Statistics;
  history(): History;
  status(): Status;
}

const RETRY_MS = [250, 5000] as const;

/** Runs an output that follows live readings. It has no cursor, so it holds nothing back and confirms nothing. */
export class LiveRunner {
  readonly supervisor: Supervisor;
  readonly backlog = 0;

  constructor(
    readonly config: OutputConfig,
    plugin: LiveOutput,
    private readonly around: Surroundings,
    private readonly host: Host,
  ) {
    const start = (session: Session): Promise<void> => plugin.follow(config.options, session, this.contextFor(session));
    this.supervisor = new Supervisor(around, new Backoff(...RETRY_MS), { start }, 'started');
  }

  stop(): Promise<void> {
    return this.around.scope.close();
  }

  private contextFor({ scope, log }: Session): LiveContext {
    const { config, host } = this;
    const used = host.statistics.counters.get('output', config.name);
    const newChain = (): FilterChain => new FilterChain(config.steps, loggedLosses(log));
    const chain = newChain();
    const clock = new FilterClock(chain, scope.clock);
    return {
      name: config.name,
      follow(follower) {
        const give = (filtered: Reading[]): void => void (used.value += follower(filtered));
        scope.defer(host.live.watch((readings) => scope.guard(() => give(chain.run(readings)))));
        if (hasMemory(config.steps)) scope.every(TICK_MS, () => give(clock.tick()));
      },
      standing: () => chain.run(host.live.standing()),
      history: () => host.history(),
      newFilter() {
        const fresh = newChain();
        return (readings) => fresh.run(readings);
      },
      figures: () => [
        ['health', host.status().health],
        ...host.statistics.overall().map(({ key, value }): [string, number] => [key, value]),
      ],
    };
  }
}
