import { type ReadingBuffer, Refusal } from '../buffer/buffer';
import { FilterChain } from '../filters/chain';
import type { Decoder } from '../formats/format';
import { Backoff } from '../loop/backoff';
import type { Session } from '../net/session';
import type { Reading } from '../reading/reading';
import type { Intake } from '../sources/source';
import type { Counters } from '../stats/counters';
import type { SourceConfig } from './configuration';
import { decodeInto } from './decoding';
import type { LiveFeed } from './live';
import { Supervisor, type Surroundings } from './supervisor';

/** A device is looked for often, as what it sends before the port is open is gone. */
const RETRY_MS = 500;

/** Runs one source: its readings go through its filters into the buffer, and are counted. */
export class SourceRunner implements Intake {
  readonly asset: string;
  readonly givenAsset?: string;
  readonly supervisor: Supervisor;
  /** Why input was last discarded. */
  lastDiscard: string | undefined;
  private readonly chain: FilterChain;
  private readonly ingested: { value: number };
  private format: Decoder | undefined;
  private lastAt: number | undefined;
  private readonly standing: boolean;

  constructor(
    readonly config: SourceConfig,
    private readonly around: Surroundings,
    private readonly buffer: ReadingBuffer,
    private readonly counters: Counters,
    private readonly live: LiveFeed,
  ) {
    this.asset = config.asset;
    this.givenAsset = config.givenAsset;
    this.ingested = counters.get('source', config.name);
    this.chain = new FilterChain(config.steps, { dropped: () => {}, failed: (reason) => this.discard(reason) });
    const longest = config.plugin.longestRetry ?? RETRY_MS;
    this.standing = config.plugin.reportsChanges?.(config.options) ?? false;
    const part = {
      start: (session: Session) => config.plugin.start(config.options, this, session),
      ended: () => live.stand(this, undefined),
    };
    this.supervisor = new Supervisor(around, new Backoff(longest / 5, longest), part, 'started');
  }

  get decoder(): Decoder {
    return (this.format ??= decodeInto(this.config, this));
  }

  now(): number {
    return this.buffer.now();
  }

  emit(readings: Reading[]): void {
    const filtered = this.chain.run(readings);
    this.offer(filtered);
    this.announce(filtered);
  }

  async store(readings: Reading[]): Promise<void> {
    const filtered = this.chain.run(readings);
    try {
      const { cardTrouble } = this.buffer;
      if (cardTrouble !== undefined) throw new Refusal(cardTrouble);
      this.append(filtered);
    } catch (error) {
      if (error instanceof Refusal) this.discard(error.message, readings.length);
      throw error;
    } finally {
      this.announce(filtered);
    }
    await this.buffer.sync();
  }

  remember<T>(current: () => T): T | undefined {
    return this.buffer.note(this.around.label, current);
  }

  save(): Promise<void> {
    // The buffer has logged the failure, and goes on trying.
    return this.buffer.checkpoint().catch(() => {});
  }

  /** Seconds since its last reading, if it has had one. */
  get silentFor(): number | undefined {
    return this.lastAt && Math.floor((this.around.scope.clock.monotonic() - this.lastAt) / 1000);
  }

  discard(reason: string, count = 1): void {
    this.counters.fixed('DISCARDED').value += count;
    this.lastDiscard = reason;
    this.around.log.warn(`discarded${count > 1 ? ` ${count} readings` : ''}: ${reason}`);
  }

  stop(): Promise<void> {
    return this.around.scope.close();
  }

  private announce(readings: Reading[]): void {
    if (readings.length > 0) this.lastAt = this.around.scope.clock.monotonic();
    if (readings.length > 0 && this.standing) this.live.stand(this, readings.at(-1));
    this.live.publish(readings);
  }

  private offer(readings: Reading[]): void {
    try {
      this.append(readings);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // One bad reading must not take its batch with it.
      if (error.permanent && readings.length > 1) for (const reading of readings) this.offer([reading]);
      else this.discard(error.message, readings.length);
    }
  }

  private append(readings: readonly Reading[]): void {
    this.buffer.append(readings, () => {
      this.counters.fixed('READINGS').value += readings.length;
      this.ingested.value += readings.length;
      for (let from = 0, to = 0; from < readings.length; from = to) {
        while (to < readings.length && readings[to].asset === readings[from].asset) to++;
        this.counters.get('asset', readings[from].asset).value += to - from;
      }
    });
  }
}
