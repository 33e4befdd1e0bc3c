import type { ReadingBuffer } from '../buffer/buffer';
import type { Counters } from '../stats/counters';
import type { LiveRunner } from './live-runner';
import type { OutputRunner } from './output-runner';
import type { SourceRunner } from './source-runner';
import type { Health } from '../net/supervisor';

export interface PartStatus {
  readonly name: string;
  readonly type: string;
  readonly health: Health;
  /** Why it is down. */
  readonly problem?: string;
  /** Readings that it has received or sent, over all runs. */
  readonly readings: number;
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
  readonly outputs: readonly (PartStatus & { readonly backlog: number })[];
  readonly buffer: {
    readonly readings: number;
    readonly bytes: number;
    readonly maxSize: number;
    readonly problem?: string;
  };
}

export function statusOf(
  name: string,
  uptime: number,
  buffer: ReadingBuffer,
  counters: Counters,
  sources: readonly SourceRunner[],
  outputs: readonly (OutputRunner | LiveRunner)[],
): Status {
  const part = (
    kind: 'source' | 'output',
    { config: { name, type }, supervisor }: SourceRunner | OutputRunner | LiveRunner,
  ): PartStatus => ({
    name,
    type,
    health: supervisor.health,
    problem: supervisor.problem,
    readings: counters.get(kind, name).value,
  });
  const problem = buffer.cardTrouble ?? (buffer.full ? 'the buffer is full' : undefined);
  const allUp = [...sources, ...outputs].every(({ supervisor }) => supervisor.health === 'up');
  return {
    name,
    uptime: Math.floor(uptime),
    health: problem !== undefined ? 'red' : allUp ? 'green' : 'amber',
    sources: sources.map((runner) => ({
      ...part('source', runner),
      lastDiscard: runner.lastDiscard,
      silentFor: runner.silentFor,
    })),
    outputs: outputs.map((runner) => ({ ...part('output', runner), backlog: runner.backlog })),
    buffer: { readings: buffer.totals.stored, bytes: buffer.bytesUsed, maxSize: buffer.limits.maxSize, problem },
  };
}

/** The status in one line. */
export function summarise({ health, sources, outputs, buffer }: Status): string {
  const up = (parts: readonly PartStatus[]): string =>
    `${parts.filter((part) => part.health === 'up').length} of ${parts.length}`;
  const backlog = Math.max(0, ...outputs.map((output) => output.backlog));
  const trouble = buffer.problem === undefined ? '' : `, ${buffer.problem}`;
  return `${health}: ${up(sources)} sources and ${up(outputs)} outputs up, ${backlog} readings to send${trouble}`;
}
