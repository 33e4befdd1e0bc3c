import { type ReadingBuffer, Refusal } from '../buffer/buffer';
import { FilterChain, hasMemory, memoryNote } from '../filters/chain';
import type { Decoder } from '../formats/format';
import { Backoff } from '../loop/backoff';
import type { Session } from '../net/session';
import type { Reading } from '../reading/reading';
import { detach } from '../reading/value';
import type { Intake, Write } from '../sources/source';
import type { Counters } from '../stats/counters';
import type { SourceConfig } from './configuration';
import { decodeInto, messageDecoder } from './decoding';
import { FilterClock, TICK_MS } from './filter-clock';
import type { LiveFeed } from './live';
import { Supervisor, type Surroundings } from '../net/supervisor';

/** A device is looked for often, as what it sends before the port is open is gone. */
const RETRY_MS = 500;
const [MOST_ASSETS, LONGEST_ASSET] = [2000, 200];

/** Runs one source: its readings go through its filters into the buffer, and are counted. */
export class SourceRunner implements Intake {
  readonly asset: string;
  readonly givenAsset?: string;
  readonly supervisor: Supervisor;
  /** Why input was last discarded. */
  lastDiscard: string | undefined;
  /** Set while it is connected to a device that can be written to. */
  write: Write | undefined;
  /** Those that it has given in this run. */
  readonly assets = new Set<string>();
  private messages: Intake['decodeMessage'] | undefined;
  private chain!: FilterChain;
  private clock!: FilterClock;
  private readonly ingested: { value: number };
  private format: Decoder | undefined;
  private lastAt: number | undefined;
  private readonly recent: ReturnType<LiveFeed['recent']>;
  private readonly standing: boolean;
  private readonly remembers: boolean;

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
    this.recent = live.recent(config.name);
    this.remembers = hasMemory(config.steps);
    const note = memoryNote(around.label);
    const saved = this.remembers ? buffer.note(note, () => this.memory()) : void buffer.forget(note);
    this.resume(saved);
    if (this.remembers) around.scope.every(TICK_MS, () => this.pass(this.clock.tick()));
    const longest = config.plugin.longestRetry ?? RETRY_MS;
    this.standing = config.plugin.reportsChanges?.(config.options) ?? false;
    const part = {
      start: (session: Session) => config.plugin.start(config.options, this, session),
      ended: () => {
        this.write = undefined;
        live.stand(this, undefined);
      },
    };
    this.supervisor = new Supervisor(around, new Backoff(longest / 5, longest), part, 'started');
  }

  get decoder(): Decoder {
    return (this.format ??= this.newDecoder());
  }

  newDecoder(): Decoder {
    return decodeInto(this.config, this);
  }

  now(): number {
    return this.buffer.now();
  }

  emit(readings: Reading[]): void {
    this.recent.add(readings);
    this.pass(this.chain.run(readings));
  }

  async store(readings: Reading[], divisible = false): Promise<void> {
    const { buffer } = this;
    const before = this.remembers ? this.chain.save() : undefined;
    this.recent.add(readings);
    const filtered = this.chain.run(readings);
    try {
      if (buffer.cardTrouble !== undefined) throw new Refusal(buffer.cardTrouble);
      this.append(filtered);
    } catch (error) {
      // The readings will be sent again, and must not be in a window twice.
      if (this.remembers) this.resume(before);
      if (error instanceof Refusal && !(divisible && error.permanent)) this.discard(error.message, readings.length);
      throw error;
    } finally {
      this.announce(filtered);
    }
    await (this.remembers ? buffer.checkpoint() : buffer.sync());
  }

  takeWrites(write: Write): void {
    this.write = write;
  }

  decodeMessage(bytes: Buffer, asset: string): Reading[] {
    return (this.messages ??= messageDecoder(this.config, this))(bytes, asset);
  }

  remember<T>(current: () => T): T | undefined {
    return this.buffer.note(this.around.label, current);
  }

  save(): Promise<void> {
    return this.buffer.saveNotes();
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

  private resume(saved: string | null | undefined): void {
    const losses = { dropped: () => {}, failed: (reason: string) => this.discard(reason) };
    this.chain = new FilterChain(this.config.steps, losses, { saved, saveSoon: () => this.buffer.saveSoon() });
    this.clock = new FilterClock(this.chain, this.around.scope.clock);
  }

  private memory(): string | null {
    const memory = this.chain.save();
    if (memory.length <= this.buffer.longestNote) return memory;
    this.around.log.warn('its filters remember too much to save. Raise buffer.maxSize');
    return null;
  }

  private pass(filtered: Reading[]): void {
    this.offer(filtered);
    this.announce(filtered);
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
        const { asset } = readings[from];
        this.counters.get('asset', asset).value += to - from;
        if (!this.assets.has(asset) && this.assets.size < MOST_ASSETS && asset.length <= LONGEST_ASSET)
          this.assets.add(detach(asset));
      }
    });
  }
}
