import type { ParseArgsConfig } from 'node:util';

export interface Invocation {
  /** The configuration file. */
  readonly config: string;
  readonly flags: Readonly<Record<string, string | string[] | boolean | undefined>>;
  readonly words: readonly string[];
}

/** Resolves with the exit code, or with nothing for 0. */
export type Action = (invocation: Invocation) => Promise<number | void>;

export interface Command {
  readonly usage: string;
  readonly summary: string;
  readonly flags?: ParseArgsConfig['options'];
  /** How many words may follow the command. */
  readonly mostWords?: number;
  readonly load: () => Promise<Action>;
}

/** The command line is wrong: exit code 2. */
export class UsageError extends Error {}
