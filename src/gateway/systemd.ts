import { messageOf, printable } from '../log/printable';
import { notify } from '../os/notify';
import type { Service } from './service';
import { summarise } from './status';

const STATUS_MS = 5000;
const LONGEST_STATUS = 300;

/** Tells systemd how the service is doing, by the protocol of sd_notify(3). */
export class Systemd {
  private readonly watchdogMs: number;

  constructor(
    private readonly service: Service,
    private readonly socket: string,
  ) {
    const { WATCHDOG_USEC, WATCHDOG_PID = process.pid } = process.env;
    this.watchdogMs = (Number(WATCHDOG_PID) === process.pid && Number(WATCHDOG_USEC) / 1000) || Infinity;
  }

  started(): void {
    this.send('READY=1');
    // A timer proves that the event loop turns. `stall` covers the work that is done away from it.
    this.service.runtime.scope.every(Math.min(STATUS_MS, this.watchdogMs / 4), () => {
      const stall = this.service.gateway?.stall;
      if (stall !== undefined) this.service.runtime.log.error(`hung: ${stall}. systemd's watchdog is no longer fed`);
      this.send(...(stall === undefined && this.watchdogMs < Infinity ? ['WATCHDOG=1'] : []));
    });
  }

  async reloading(work: () => Promise<void>): Promise<void> {
    this.send('RELOADING=1', `MONOTONIC_USEC=${Math.round(this.service.runtime.scope.clock.monotonic() * 1000)}`);
    await work().finally(() => this.send('READY=1'));
  }

  stopping(): void {
    this.send('STOPPING=1');
  }

  private send(...lines: string[]): void {
    const { gateway, problem, runtime } = this.service;
    const parts = [gateway ? summarise(gateway.status()) : 'not running', problem?.split('\n')[0]];
    const status = printable(parts.filter(Boolean).join('; ')).slice(0, LONGEST_STATUS).toWellFormed();
    try {
      notify(this.socket, [...lines, `STATUS=${status}`].join('\n'));
    } catch (error) {
      runtime.log.warn(`cannot reach systemd: ${messageOf(error)}`);
    }
  }
}
