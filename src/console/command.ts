import type { Gateway } from '../gateway/gateway';
import type { Service } from '../gateway/service';
import type { Cancel } from '../loop/scope';
import { NOT_RUNNING } from './protocol';

/** Goes on showing lines until it is cancelled. A line is only made if there is room to show it. */
export type Feed = (show: (lines: () => string | string[]) => void) => Cancel;

/** Lines may hold anything: they are made printable on their way out. */
export type Reply = string[] | Feed;

export interface Command {
  /** How the help names what may follow the command. Without it, nothing may. */
  readonly argument?: string;
  readonly summary: string;
  /** What the argument may be, for completion. */
  choices?(service: Service): readonly string[];
  /** Throws to say what is wrong. */
  run(service: Service, argument: string): Reply | Promise<Reply>;
}

export function runningGateway({ gateway, problem }: Service): Gateway {
  if (gateway) return gateway;
  throw new Error(`${NOT_RUNNING}:\n${problem}\nMend that, then type "reload".`);
}
