import { ReadingBuffer } from '../buffer/buffer';
import type { Journal } from '../buffer/journal';
import type { History } from '../buffer/history';
import type { Ring } from '../capture/ring';
import type { PinSettings } from '../hardware/gpio/options';
import { childOf } from '../config/option';
import { fingerprint } from '../config/node';
import { messageOf } from '../log/printable';
import type { Scope } from '../loop/scope';
import type { Write } from '../sources/source';
import { type HistoryRow, Statistics } from '../stats/statistics';
import type { Uplinks } from '../uplinks/uplinks';
import type { Configuration } from './configuration';
import { type Front, Fronts } from './fronts';
import { LiveFeed } from './live';
import { LiveRunner } from './live-runner';
import { OutputRunner, type SetAside } from './output-runner';
import { PeerBook } from './peers';
import type { Runtime } from './runtime';
import { SourceRunner } from './source-runner';
import { Observer, type Status } from './status';
import type { Supervisor, Surroundings } from '../net/supervisor';
import { Turns } from '../loop/turns';
import type { WriteBack } from './write-back';

type Runner = SourceRunner | OutputRunner | LiveRunner;

/** The fronts open when the parts have had their first try, or after this long. */
const FIRST_TRY_MS = 1000;
/** A commit or a reload that has taken this long is not going to end. */
const STALL_MS = 120_000;

const led: Front<Gateway> = {
  name: 'led',
  settings: ({ configuration }) => configuration.led,
  start: async (gateway, session) =>
    (await import('./led')).blink(gateway.configuration.led as PinSettings, () => gateway.status().health, session),
};

const writeBack: Front<Gateway> = {
  name: 'writeBack',
  settings: ({ configuration: { writeBack, root, name } }) =>
    writeBack && [name, fingerprint(childOf(root, 'writeBack'))],
  async start(gateway, { scope, net, log, dataDir }) {
    const { writeBack: settings, name } = gateway.configuration;
    if (!settings) return;
    const around = { label: net.part, scope, tap: net.tap, log, dataDir };
    const running = (gateway.writeBack = new (await import('./write-back')).WriteBack(settings, around, gateway));
    scope.defer(() => void (gateway.writeBack = undefined));
    if (!settings.broker) return;
    (await import('./write-commands')).listenForCommands(running, settings.broker, name, around, () => gateway.uplinks);
  },
};

/** A running gateway. */
export class Gateway {
  readonly statistics: Statistics;
  readonly live = new LiveFeed();
  readonly peers: PeerBook;
  /** These three are absent unless they are configured. */
  writeBack: WriteBack | undefined;
  uplinks: Uplinks | undefined;
  ring: Ring | undefined;
  private uplinksScope: Scope | undefined;
  private stopKeeping = (): void => {};
  private readonly observer: Observer;
  private sources: SourceRunner[] = [];
  private outputs: (OutputRunner | LiveRunner)[] = [];
  private readonly fronts: Fronts<Gateway>;
  /** Reloading and stopping take turns. */
  private readonly turns: Turns;
  private stopping: Promise<void> | undefined;

  private constructor(
    public configuration: Configuration,
    readonly runtime: Runtime,
    private readonly scope: Scope,
    private readonly buffer: ReadingBuffer,
    fronts: readonly Front<Gateway>[],
  ) {
    this.fronts = new Fronts(this, [...fronts, led, writeBack], runtime);
    this.turns = new Turns(scope.clock);
    this.peers = new PeerBook(
      () => Math.round(buffer.runningTime),
      (current) => buffer.note('peers', current),
    );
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
    const { counters } = this.statistics;
    this.observer = new Observer(() => ({ sources: this.sources, outputs: this.outputs }), buffer, counters, scope);
  }

  /** Rejects only if the buffer cannot be used. A source or output that fails keeps trying by itself. */
  static async start(
    configuration: Configuration,
    runtime: Runtime,
    fronts: readonly Front<Gateway>[],
  ): Promise<Gateway> {
    const { scope, logs, log } = runtime;
    [logs.level, runtime.dataDir] = [configuration.logLevel, configuration.dataDir];
    const { dataDir, buffer: limits, name } = configuration;
    const buffer = await ReadingBuffer.open(dataDir, limits, cursorNames(configuration), scope, logs.for('buffer'));
    const gateway = new Gateway(configuration, runtime, scope.child(), buffer, fronts);
    log.info(`${name} is starting, with ${buffer.totals.stored} readings in ${dataDir}`);
    await gateway.apply(configuration);
    return gateway;
  }

  status(): Status {
    return this.observer.status(this.configuration.name);
  }

  /** What hangs, if anything does. A device or an upstream that is away is no hang, and a restart would not help. */
  get stall(): string | undefined {
    if (this.buffer.committingFor > STALL_MS) return 'a write to the card does not end';
    return this.turns.busyFor > STALL_MS ? 'a reload does not end' : undefined;
  }

  /** The readings that are in the buffer now. */
  history(): History {
    return this.buffer.held();
  }

  /** Readings that upstream would never take, newest first. */
  setAside(): Iterable<SetAside> {
    return (this.buffer.setAside as Journal<SetAside>).newestFirst();
  }

  writerOf(source: string): Write {
    const runner = this.sources.find(({ config }) => config.name === source);
    if (runner?.write) return runner.write;
    throw new Error(
      `the source "${source}" is ${runner ? `down: ${runner.supervisor.problem ?? 'it is starting'}` : 'switched off'}`,
    );
  }

  audit(message: string): void {
    this.runtime.logs.always('writeBack', message);
  }

  /** Restarts only the parts whose configuration differs. Cursors and backlog stay. */
  reload(next: Configuration): Promise<void> {
    return this.turns.take(async () => {
      if (this.stopping) throw new Error('the gateway is stopping');
      if (next.dataDir !== this.configuration.dataDir) throw new Error('a change of dataDir needs a restart');
      await this.apply(next);
    });
  }

  /** Rejects if undelivered readings could not be saved. */
  stop(): Promise<void> {
    return (this.stopping ??= this.turns.take(async () => {
      await Promise.all(this.sources.map((source) => source.stop()));
      await Promise.all(this.outputs.map((output) => output.stop()));
      await this.fronts.close();
      await this.uplinksScope?.close();
      try {
        await this.buffer.close();
      } finally {
        await this.scope.close();
        this.runtime.logs.summarise(true);
      }
      this.runtime.log.info('stopped');
    }));
  }

  private async apply(next: Configuration): Promise<void> {
    const { buffer, live, peers } = this;
    const { counters } = this.statistics;
    const changed = (settings: (of: Configuration) => unknown): boolean =>
      settings(next) !== settings(this.configuration);
    const rerouted = next === this.configuration || changed(routingOf);
    this.sources = await keepUnchanged(this.sources, next.sources);
    // The name is in topics, and connections are bound to uplinks. Neither is a reason to let go of a relay.
    const stale = rerouted || changed(({ name }) => name);
    this.outputs = await keepUnchanged(
      this.outputs,
      next.outputs.filter(({ plugin }) => !stale || 'follow' in plugin),
    );
    if (next === this.configuration || changed(({ dump }) => dump.keep)) await this.keepTraffic(next);
    if (rerouted) await this.route(next);
    this.configuration = next;
    this.runtime.logs.level = next.logLevel;
    buffer.configure(next.buffer, cursorNames(next));
    peers.use(
      next.outputs.flatMap(({ name, enabled, peers }) => (enabled ? peers.map((peer) => [name, peer] as const) : [])),
    );

    const started: Supervisor[] = [];
    const run = <R extends Runner>(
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
          const around = this.runtime.surround(`${kind}.${config.name}`);
          try {
            const runner = create(config, around);
            started.push(runner.supervisor);
            return [runner];
          } catch (error) {
            around.log.error(`cannot start: ${messageOf(error)}`);
            return [];
          }
        });
    // Sources go first: what a device sends before its port is open is gone, while an output can catch up.
    this.sources = run(
      'sources',
      next.sources,
      this.sources,
      (config, around) => new SourceRunner(config, around, buffer, counters, live),
    );
    this.outputs = run('outputs', next.outputs, this.outputs, (config, around) =>
      'follow' in config.plugin
        ? new LiveRunner(config, config.plugin, around, this)
        : new OutputRunner(config, config.plugin, around, {
            configuration: next,
            buffer,
            counters,
            peers,
            router: this.uplinks,
            isLost: (asset) => this.isLost(asset),
          }),
    );
    this.observer.partsChanged();
    live.keepOnly(this.sources.map(({ config }) => config.name));
    await this.scope.within(FIRST_TRY_MS, Promise.all(started.map(({ tried }) => tried)));
    await this.fronts.update();
  }

  private isLost(asset: string): boolean {
    const givers = this.sources.filter(({ assets }) => assets.has(asset));
    return givers.length > 0 && givers.every(({ supervisor }) => supervisor.health === 'down');
  }

  private async route({ uplinks, policy }: Configuration): Promise<void> {
    await this.uplinksScope?.close();
    this.uplinks = undefined;
    if (uplinks.size === 0) return;
    const { Uplinks } = await import('../uplinks/uplinks');
    const around = this.runtime.surround('uplinks');
    this.uplinksScope = around.scope;
    this.uplinks = new Uplinks(uplinks, policy, around, (current) => this.buffer.note('uplinks', current));
  }

  private async keepTraffic({ dump: { keep } }: Configuration): Promise<void> {
    this.stopKeeping();
    this.ring = undefined;
    if (keep === undefined) return;
    const [{ Ring }, { record }] = await Promise.all([import('../capture/ring'), import('../capture/recorder')]);
    const ring = (this.ring = new Ring(keep));
    this.stopKeeping = record(
      this.runtime.tap,
      this.scope.clock,
      () => true,
      (packet) => ring.add(packet),
    );
  }
}

const routingOf = ({ root }: Configuration): string =>
  ['uplinks', 'policy'].map((key) => fingerprint(childOf(root, key))).join();

const cursorNames = ({ outputs }: Configuration): string[] =>
  outputs.filter(({ enabled, plugin }) => enabled && 'connect' in plugin).map(({ name }) => name);

/** Stops the runners that `wanted` no longer describes, and gives the others. */
async function keepUnchanged<R extends Runner>(runners: R[], wanted: readonly R['config'][]): Promise<R[]> {
  const kept = runners.filter(({ config }) =>
    wanted.some(({ name, fingerprint }) => name === config.name && fingerprint === config.fingerprint),
  );
  await Promise.all(runners.filter((runner) => !kept.includes(runner)).map((runner) => runner.stop()));
  return kept;
}
