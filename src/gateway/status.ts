import type { ReadingBuffer } from '../buffer/buffer';
import type { Scope } from '../loop/scope';
import type { Counters } from '../stats/counters';
import { Meters } from '../stats/meter';
import type { LiveRunner } from './live-runner';
import type { OutputRunner } from './output-runner';
import { SourceRunner } from './source-runner';
import type { Health } from '../net/supervisor';

export interface PartStatus {
  readonly name: string;
  readonly type: string;
  readonly health: Health;
  /** Why it is down. */
  readonly problem?: string;
  /** Readings that it has received or sent, over all runs. */
  readonly readings: number;
  /** Readings a second, lately. */
  readonly rate: number;
  /** Why it was last down in this run, and how many seconds ago. */
  readonly lastProblem?: { readonly text: string; readonly ago: number };
}

/** In seconds, if the backlog goes on as it has lately: until it is gone, or until it fills the buffer. */
interface Forecast {
  readonly drainsIn?: number;
  readonly fullIn?: number;
}

export interface Status {
  readonly name: string;
  /** In seconds. */
  readonly uptime: number;
  /** Red while readings cannot be stored, amber while a source or output is down. */
  readonly health: 'green' | 'amber' | 'red';
  readonly sources: readonly (PartStatus & {
    readonly lastDiscard?: string;
    /** Seconds since its last reading, if it has had one in this run. */
    readonly silentFor?: number;
  })[];
  readonly outputs: readonly (PartStatus & Forecast & { readonly backlog: number })[];
  readonly buffer: {
    readonly readings: number;
    readonly bytes: number;
    readonly maxSize: number;
    readonly problem?: string;
  };
}

type Sender = OutputRunner | LiveRunner;

/** Less than this is only on its way, unless the output is down. */
const REAL_BACKLOG = 1000;

const rounded = (value: number): number => Number(value.toPrecision(3));

/** Watches a gateway's parts, so as to say how they are doing. */
export class Observer {
  private readonly startedAt: number;
  private readonly counts: Meters<SourceRunner | Sender>;
  private readonly backlogs: Meters<Sender>;

  constructor(
    private readonly parts: () => { sources: readonly SourceRunner[]; outputs: readonly Sender[] },
    private readonly buffer: ReadingBuffer,
    private readonly counters: Counters,
    private readonly scope: Scope,
  ) {
    this.startedAt = scope.clock.monotonic();
    const all = (): (SourceRunner | Sender)[] => [...parts().sources, ...parts().outputs];
    this.counts = new Meters(all, (runner) => this.countOf(runner), scope);
    this.backlogs = new Meters(
      () => parts().outputs,
      ({ backlog }) => backlog,
      scope,
    );
  }

  partsChanged(): void {
    this.counts.sample();
    this.backlogs.sample();
  }

  status(name: string): Status {
    const { buffer } = this;
    const { sources, outputs } = this.parts();
    const problem = buffer.cardTrouble ?? (buffer.full ? 'the buffer is full' : undefined);
    const allUp = [...sources, ...outputs].every(({ supervisor }) => supervisor.health === 'up');
    return {
      name,
      uptime: Math.floor((this.scope.clock.monotonic() - this.startedAt) / 1000),
      health: problem !== undefined ? 'red' : allUp ? 'green' : 'amber',
      sources: sources.map((runner) => ({
        ...this.partOf(runner),
        lastDiscard: runner.lastDiscard,
        silentFor: runner.silentFor,
      })),
      outputs: outputs.map((runner) => ({ ...this.partOf(runner), backlog: runner.backlog, ...this.forecast(runner) })),
      buffer: { readings: buffer.totals.stored, bytes: buffer.bytesUsed, maxSize: buffer.limits.maxSize, problem },
    };
  }

  private countOf(runner: SourceRunner | Sender): number {
    return this.counters.get(runner instanceof SourceRunner ? 'source' : 'output', runner.config.name).value;
  }

  private partOf(runner: SourceRunner | Sender): PartStatus {
    const { name, type } = runner.config;
    const { health, problem, lastProblem } = runner.supervisor;
    const [readings, rate] = [this.countOf(runner), rounded(this.counts.rate(runner))];
    return { name, type, health, problem, lastProblem, readings, rate };
  }

  private forecast(runner: Sender): Forecast {
    const { backlog, supervisor } = runner;
    const growth = this.backlogs.rate(runner);
    const up = supervisor.health === 'up';
    if (growth < 0 && up && backlog > 0) return { drainsIn: Math.ceil(backlog / -growth) };
    const { capacity } = this.buffer;
    if (growth <= 0 || capacity === undefined || (up && backlog < REAL_BACKLOG)) return {};
    return { fullIn: Math.floor(Math.max(capacity - backlog, 0) / growth) };
  }
}

/** The status in one line. */
export function summarise({ health, sources, outputs, buffer }: Status): string {
  const up = (parts: readonly PartStatus[]): string =>
    `${parts.filter((part) => part.health === 'up').length} of ${parts.length}`;
  const backlog = Math.max(0, ...outputs.map((output) => output.backlog));
  const trouble = buffer.problem === undefined ? '' : `, ${buffer.problem}`;
  return `${health}: ${up(sources)} sources and ${up(outputs)} outputs up, ${backlog} readings to send${trouble}`;
}
