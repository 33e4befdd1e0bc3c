import { messageOf } from '../log/printable';
import { type Access, readAccess } from './access';
import type { ConfigFile } from './config-file';
import { loadConfiguration } from './configuration';
import { type Front, Fronts } from './fronts';
import { Gateway } from './gateway';
import { Runtime } from './runtime';
import { Turns } from '../loop/turns';

export interface ServiceOptions {
  /** The port of the serial console, where the file names none. */
  readonly consolePort?: string;
  gatewayFronts(service: Service): readonly Front<Gateway>[];
  /** These are open even while there is no gateway. */
  readonly fronts: readonly Front<Service>[];
}

/** A gateway that is run from a file, or the reason why it is not. */
export class Service {
  readonly runtime = new Runtime();
  /** Absent while the file or the buffer cannot be used. The buffer is then left alone. */
  gateway: Gateway | undefined;
  /** Why the file was not used when it was last read. */
  problem: string | undefined;
  access!: Access;
  private readonly fronts: Fronts<Service>;
  private readonly turns = new Turns(this.runtime.scope.clock);
  private stopped = false;

  constructor(
    readonly file: string,
    private readonly options: ServiceOptions,
  ) {
    this.fronts = new Fronts(this, options.fronts, this.runtime);
  }

  get consolePort(): string | undefined {
    return this.access.console.path ?? this.options.consolePort;
  }

  /** Rejects if the gateway cannot start, unless a serial console can tell someone so and take a reload. */
  start(): Promise<void> {
    return this.turns.take(async () => {
      try {
        await this.load();
      } catch (error) {
        if (this.consolePort === undefined) throw error;
        this.logProblem();
      }
      await this.fronts.update();
    });
  }

  /** If it rejects, what was running still is, and the log has the reason. */
  reload(): Promise<void> {
    return this.turns.take(async () => {
      if (this.stopped) throw new Error('the gateway is stopping');
      try {
        await this.load();
      } catch (error) {
        this.logProblem();
        throw error;
      } finally {
        await this.fronts.update();
      }
      this.runtime.log.info(`reloaded ${this.file}`);
    });
  }

  /** Rejects if undelivered readings could not be saved. */
  stop(): Promise<void> {
    this.stopped = true;
    return this.turns.take(async () => {
      try {
        await this.fronts.close();
        await this.gateway?.stop();
      } finally {
        await this.runtime.close();
      }
    });
  }

  private async load(): Promise<void> {
    try {
      const configuration = await loadConfiguration(this.file);
      if (this.gateway) await this.gateway.reload(configuration);
      else this.gateway = await Gateway.start(configuration, this.runtime, this.options.gatewayFronts(this));
      [this.access, this.problem] = [configuration, undefined];
      this.runtime.scope.guard(() => this.tellOf(configuration.file));
    } catch (error) {
      this.problem = messageOf(error);
      if (!this.gateway) this.access = readAccess(this.file);
      throw error;
    }
  }

  private tellOf(file: ConfigFile | undefined): void {
    const { log } = this.runtime;
    if (file?.warning) log.warn(file.warning);
    if (file?.editedIn) log.info(`using ${file.editedIn}, which was saved from the page, in place of ${this.file}`);
    const old = file?.retireEdits();
    if (old) log.warn(`${this.file} has changed, and replaces what was saved from the page. That is kept in ${old}`);
  }

  private logProblem(): void {
    const { log } = this.runtime;
    for (const line of this.problem?.split('\n') ?? []) log.error(line);
    log.error(
      this.gateway
        ? 'the new configuration was not used. The old one is still running'
        : 'only the console is running. Mend the cause, and reload',
    );
  }
}
