import { ReadingBuffer } from '../buffer/buffer';
import type { Journal } from '../buffer/journal';
import { Log, type Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import { type LogSink, stderrSink } from '../log/sink';
import { Backoff } from '../loop/backoff';
import type { Clock } from '../loop/clock';
import { Scope } from '../loop/scope';
import type { Session } from '../net/session';
import { Tap } from '../net/tap';
import { type HistoryRow, Statistics } from '../stats/statistics';
import type { Configuration } from './configuration';
import { OutputRunner, type SetAside } from './output-runner';
import { SourceRunner } from './source-runner';
import { type Status, statusOf } from './status';
import { Supervisor, type Surroundings } from './supervisor';

/** A way in for people and scripts, such as the HTTP API. */
export interface Front {
  readonly name: string;
  /** What of the configuration it depends on, or undefined if it is switched off. It restarts when that changes. */
  settings(configuration: Configuration): unknown;
  start(gateway: Gateway, session: Session): Promise<void>;
}

export interface GatewayOptions {
  readonly clock?: Clock;
  /** Takes the log in place of standard error. */
  readonly log?: LogSink;
  readonly fronts?: readonly Front[];
}

/** The fronts open when the parts have had their first try, or after this long. */
const FIRST_TRY_MS = 1000;
const LOG_SUMMARY_MS = 30_000;
const FRONT_RETRY_MS = [250, 5000] as const;

/** A running gateway. */
export class Gateway {
  readonly tap: Tap;
  readonly statistics: Statistics;
  private readonly startedAt: number;
  private sources: SourceRunner[] = [];
  private outputs: OutputRunner[] = [];
  private readonly openFronts = new Map<Front, { scope: Scope; settings: string }>();
  /** Reloading and stopping take turns. */
  private turn: Promise<unknown> = Promise.resolve();
  private stopping: Promise<void> | undefined;

  private constructor(
    public configuration: Configuration,
    private readonly scope: Scope,
    private readonly logs: Log,
    readonly log: Logger,
    private readonly buffer: ReadingBuffer,
    private readonly fronts: readonly Front[],
  ) {
    this.startedAt = scope.clock.monotonic();
    this.tap = new Tap(scope.report);
    const history = buffer.history as Journal<HistoryRow>;
    this.statistics = new Statistics(
      {
        maxSize: buffer.limits.maxSize,
        totals: buffer.totals,
        history,
        note: (current) => buffer.note('statistics', current),
      },
      scope,
    );
    scope.every(LOG_SUMMARY_MS, () => logs.summarise());
  }

  /** Rejects only if the buffer cannot be used. A source or output that fails keeps trying by itself. */
  static async start(
    configuration: Configuration,
    { clock, log: sink, fronts = [] }: GatewayOptions = {},
  ): Promise<Gateway> {
    const scope = Scope.root(clock, (error) => log.error(messageOf(error)));
    const logs = new Log(scope.clock, sink ?? stderrSink());
    logs.level = configuration.logLevel;
    const log = logs.for('gateway');
    const { dataDir, buffer: limits, name } = configuration;
    const buffer = await ReadingBuffer.open(dataDir, limits, outputNames(configuration), scope, logs.for('buffer'));
    const gateway = new Gateway(configuration, scope, logs, log, buffer, fronts);
    log.info(`${name} is starting, with ${buffer.totals.stored} readings in ${dataDir}`);
    await gateway.apply(configuration);
    return gateway;
  }

  status(): Status {
    const uptime = (this.scope.clock.monotonic() - this.startedAt) / 1000;
    return statusOf(this.configuration.name, uptime, this.buffer, this.statistics.counters, this.sources, this.outputs);
  }

  /** Readings that upstream would never take, newest first. */
  setAside(): Iterable<SetAside> {
    return (this.buffer.setAside as Journal<SetAside>).newestFirst();
  }

  /** Restarts only the parts whose configuration differs. Cursors and backlog stay. */
  reload(next: Configuration): Promise<void> {
    return this.inTurn(async () => {
      if (this.stopping) throw new Error('the gateway is stopping');
      if (next.dataDir !== this.configuration.dataDir) throw new Error('a change of dataDir needs a restart');
      await this.apply(next);
    });
  }

  /** Rejects if undelivered readings could not be saved. */
  stop(): Promise<void> {
    return (this.stopping ??= this.inTurn(async () => {
      await Promise.all(this.sources.map((source) => source.stop()));
      await Promise.all(this.outputs.map((output) => output.stop()));
      await Promise.all(Array.from(this.openFronts.values(), ({ scope }) => scope.close()));
      try {
        await this.buffer.close();
      } finally {
        await this.scope.close();
        this.logs.summarise(true);
      }
      this.log.info('stopped');
    }));
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.turn.then(work);
    this.turn = result.catch(() => {});
    return result;
  }

  private async apply(next: Configuration): Promise<void> {
    const { buffer, statistics } = this;
    const renamed = next.name !== this.configuration.name;
    this.sources = await keepUnchanged(this.sources, next.sources);
    this.outputs = await keepUnchanged(this.outputs, renamed ? [] : next.outputs);
    this.configuration = next;
    this.logs.level = next.logLevel;
    buffer.configure(next.buffer, outputNames(next));

    // Sources go first: what a device sends before its port is open is gone, while an output can catch up.
    const started: Supervisor[] = [];
    const run = <R extends SourceRunner | OutputRunner>(
      kind: 'sources' | 'outputs',
      configs: readonly R['config'][],
      running: readonly R[],
      create: (config: R['config'], around: Surroundings) => R,
    ): R[] =>
      configs
        .filter(({ enabled }) => enabled)
        .flatMap((config) => {
          const kept = running.find((runner) => runner.config.name === config.name);
          if (kept) return [kept];
          const around = this.surround(`${kind}.${config.name}`);
          try {
            const runner = create(config, around);
            started.push(runner.supervisor);
            return [runner];
          } catch (error) {
            around.log.error(`cannot start: ${messageOf(error)}`);
            return [];
          }
        });
    this.sources = run(
      'sources',
      next.sources,
      this.sources,
      (config, around) => new SourceRunner(config, around, buffer, statistics.counters),
    );
    this.outputs = run(
      'outputs',
      next.outputs,
      this.outputs,
      (config, around) => new OutputRunner(config, next, around, buffer, statistics.counters),
    );
    await this.scope.within(FIRST_TRY_MS, Promise.all(started.map(({ tried }) => tried)));
    await Promise.all(this.fronts.map((front) => this.openFront(front)));
  }

  private async openFront(front: Front): Promise<void> {
    const settings = JSON.stringify(front.settings(this.configuration)) as string | undefined;
    const open = this.openFronts.get(front);
    if (open?.settings === settings) return;
    await open?.scope.close();
    this.openFronts.delete(front);
    if (settings === undefined) return;
    const around = this.surround(front.name);
    this.openFronts.set(front, { scope: around.scope, settings });
    await new Supervisor(around, new Backoff(...FRONT_RETRY_MS), { start: (session) => front.start(this, session) })
      .tried;
  }

  private surround(label: string): Surroundings {
    const log = this.logs.for(label);
    return { label, log, tap: this.tap, scope: this.scope.child((error) => log.error(messageOf(error))) };
  }
}

const outputNames = ({ outputs }: Configuration): string[] =>
  outputs.filter(({ enabled }) => enabled).map(({ name }) => name);

/** Stops the runners that `wanted` no longer describes, and gives the others. */
async function keepUnchanged<R extends SourceRunner | OutputRunner>(
  runners: R[],
  wanted: readonly R['config'][],
): Promise<R[]> {
  const kept = runners.filter(({ config }) =>
    wanted.some(({ name, fingerprint }) => name === config.name && fingerprint === config.fingerprint),
  );
  await Promise.all(runners.filter((runner) => !kept.includes(runner)).map((runner) => runner.stop()));
  return kept;
}
