import type { Logger } from '../log/logger';
import type { Scope } from '../loop/scope';
import type { Network } from './network';

/** One try at running a part. When it fails, all that it owns is released and, after a pause, another begins. */
export interface Session {
  readonly scope: Scope;
  readonly net: Network;
  readonly log: Logger;
  /** The gateway's folder. */
  readonly dataDir: string;
  fail(error: unknown): void;
  /** Shows the part as down for this reason, and goes on. With none, the trouble is over. */
  complain(problem: string | undefined): void;
}
