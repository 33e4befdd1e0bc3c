import { Log, type Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import { type LogSink, stderrSink } from '../log/sink';
import type { Clock } from '../loop/clock';
import { Scope } from '../loop/scope';
import { Tap } from '../net/tap';
import type { Surroundings } from '../net/supervisor';

const LOG_SUMMARY_MS = 30_000;

/** What a process has one of, whether or not its gateway could start: the scheduler, the log and the tap. */
export class Runtime {
  readonly scope: Scope;
  readonly logs: Log;
  readonly log: Logger;
  readonly tap: Tap;
  /** That of its gateway, once there is one. */
  dataDir = '';

  constructor(clock?: Clock, sink: LogSink = stderrSink()) {
    this.scope = Scope.root(clock, (error) => this.log.error(messageOf(error)));
    this.logs = new Log(this.scope.clock, sink);
    this.log = this.logs.for('gateway');
    this.tap = new Tap(this.scope.report);
    this.scope.every(LOG_SUMMARY_MS, () => this.logs.summarise());
  }

  surround(label: string): Surroundings {
    const log = this.logs.for(label);
    return {
      label,
      log,
      tap: this.tap,
      dataDir: this.dataDir,
      scope: this.scope.child((error) => log.error(messageOf(error))),
    };
  }

  async close(): Promise<void> {
    await this.scope.close();
    this.logs.summarise(true);
  }
}
