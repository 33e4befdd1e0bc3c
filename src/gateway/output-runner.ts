import { crc32 } from 'node:zlib';
import type { ReadingBuffer } from '../buffer/buffer';
import type { Cursor } from '../buffer/cursors';
import type { Journal } from '../buffer/journal';
import { Backoff } from '../loop/backoff';
import type { Session } from '../net/session';
import { readSystemFile } from '../os/kernel';
import type { Output } from '../outputs/output';
import { readingToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { formatTime } from '../reading/time';
import type { Counters } from '../stats/counters';
import type { Configuration, OutputConfig } from './configuration';
import { Delivery } from './delivery';
import { Outbox } from './outbox';
import { Supervisor, type Surroundings } from './supervisor';

/** A reading that upstream would never take. */
export interface SetAside {
  readonly time: string;
  readonly output: string;
  readonly reason: string;
  readonly id: number;
  /** Its JSON, cut short if it is very long. */
  readonly reading: string;
}

const RETRY_MS = [500, 15_000] as const;
/** On stopping, what is on its way gets this long to be confirmed. The rest stays in the buffer. */
const STOP_MS = 1500;
const LONGEST_KEPT = 1024 * 1024;

/** Runs one output: it keeps a link up, and delivers from the output's cursor. */
export class OutputRunner {
  readonly supervisor: Supervisor;
  private readonly cursor: Cursor;
  private readonly delivery: Delivery;

  constructor(
    readonly config: OutputConfig,
    plugin: Output,
    gateway: Configuration,
    private readonly around: Surroundings,
    private readonly buffer: ReadingBuffer,
    private readonly counters: Counters,
  ) {
    const { name, options, steps } = config;
    const backoff = new Backoff(...RETRY_MS);
    const [own, all] = [counters.get('output', name), counters.fixed('Readings Sent')];
    this.cursor = buffer.cursors.get(name);
    const delivery = new Delivery(new Outbox(buffer, this.cursor, steps, counters.fixed('UNSENT'), around.log), {
      sent(count) {
        own.value += count;
        all.value += count;
      },
      setAside: (reading, reason) => this.setAside(reading, reason),
      alive: () => backoff.reset(),
    });
    this.delivery = delivery;
    around.scope.defer(buffer.onAppend(() => delivery.pump()));

    // Two boards from one image share a host name, and a broker drops a client whose id is in use.
    const hash = (...parts: unknown[]): string => crc32(parts.join('\0')).toString(36).padStart(7, '0');
    const identity = hash(readSystemFile('/etc/machine-id'), gateway.dataDir) + hash(gateway.name, name);
    const context = { gateway: gateway.name, name, identity, answered: () => delivery.pump() };
    const part = {
      start: async (session: Session) => delivery.begin(await plugin.connect(options, context, session), session),
      ended: (cause: unknown) => delivery.end(cause),
    };
    this.supervisor = new Supervisor(around, backoff, part, 'connected');
  }

  get backlog(): number {
    return this.buffer.backlog(this.cursor);
  }

  async stop(): Promise<void> {
    const { scope } = this.around;
    await scope.within(STOP_MS, this.delivery.finish());
    await scope.close();
  }

  private setAside(reading: Reading, reason: string): void {
    const { id, asset } = reading;
    this.counters.fixed('SETASIDE').value++;
    (this.buffer.setAside as Journal<SetAside>).add({
      time: formatTime(this.buffer.now()),
      output: this.config.name,
      reason,
      id,
      reading: readingToJson(reading).slice(0, Math.min(LONGEST_KEPT, this.buffer.limits.maxSize / 32)),
    });
    this.around.log.error(`set aside reading ${id} of "${asset}": ${reason}`);
  }
}
