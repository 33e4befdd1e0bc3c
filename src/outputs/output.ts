import type { History } from '../buffer/history';
import type { Options, Values } from '../config/option';
import type { Plugin } from '../config/plugins';
import type { Address } from '../net/address';
import type { Session } from '../net/session';
import type { Reading } from '../reading/reading';

/** Upstream's answer to one message. With no answer, the message is sent again in a later session. */
export interface Receipt {
  accept(): void;
  /**
   * Upstream says that the fault is in this message. Unless that is `certain`, it is believed only once upstream has
   * taken something else.
   */
  refuse(reason: string, certain?: boolean): void;
}

/** A connection to upstream. It lasts as long as its session. */
export interface Link {
  /** The most readings in a message. */
  readonly batch: number;
  /** Whether another message may go before any more are answered. */
  readonly hasRoom: boolean;
  /** Queues one message that starts at `readings[from]` and holds at most `most`. Gives how many it holds. */
  send(readings: readonly Reading[], from: number, most: number, receipt: Receipt): number;
  /** Writes what has been queued. */
  flush(): void;
  /** Sends something harmless, and resolves on an answer: true if upstream took it as it would take readings. */
  probe(): Promise<boolean>;
}

export interface OutputContext {
  /** The gateway's name. */
  readonly gateway: string;
  /** The output's name. */
  readonly name: string;
  /** Short, the same at every start, and different for each output of each installation. */
  readonly identity: string;
  /** Which of its `peers` to connect to. */
  readonly peer: number;
  /** Only to see whether that peer works: no reading will be sent, and another link may be open. */
  readonly probing: boolean;
  /** To be called after answers have come in, when it is worth sending more. */
  answered(): void;
  /** Has each commit save the JSON value that `current` gives. Gives the value that this output had before. */
  remember<T>(current: () => T): T | undefined;
  /** Resolves when that value is on the card, or the card has failed. */
  save(): Promise<void>;
  /** That of the newest reading in the buffer, or 0. */
  newestId(): number;
  /** Readings that it has yet to deliver. */
  backlog(): number;
  /** Whether every source that has given this asset is down. */
  isLost(asset: string): boolean;
}

export const MOST_PEERS = 16;

/** Upstream cannot take anything for now, and no message is to blame. */
export class Unavailable extends Error {
  constructor(
    message: string,
    /** Milliseconds for which it has asked to be left alone. */
    readonly retryAfter: number,
  ) {
    super(message);
  }
}

export interface Output<O extends Options = Options> extends Plugin<O> {
  /** The TCP or Unix address that it will listen on, so that `check` can find a clash. */
  listens?(options: Values<O>): Address | undefined;
  /** Names, free of secrets, for the upstreams that it can fail over between. The first choice comes first. */
  peers?(options: Values<O>): string[];
  /**
   * Throwing, or failing the session later, leads to another try. If upstream hung up, fail with the code ECONNRESET:
   * a message that causes that every time is then found and set aside.
   */
  connect(options: Values<O>, context: OutputContext, session: Session): Link | Promise<Link>;
}

export function defineOutput<O extends Options>(output: Output<O>): Output<O> {
  return output;
}

export interface LiveContext {
  /** The output's name. */
  readonly name: string;
  /** From now on, gives `follower` the readings that pass the output's filters. It says how many of them it used. */
  follow(follower: (readings: readonly Reading[]) => number): void;
  /** The latest readings of each source whose value holds until it changes, filtered. */
  standing(): Reading[];
  /** The buffer as it is now. It has not been filtered. */
  history(): History;
  /** The output's filters, fresh, for readings from the history. */
  newFilter(): (readings: Reading[]) => Reading[];
  /** The gateway's health, and its counters other than those of assets. */
  figures(): [string, number | string][];
}

/** An output that follows the present. It has no place in the buffer, and misses what comes while it is down. */
export interface LiveOutput<O extends Options = Options> extends Plugin<O>, Pick<Output<O>, 'listens'> {
  /** It reads the buffer here and there, which filters with a memory cannot follow. */
  readonly servesHistory?: boolean;
  follow(options: Values<O>, session: Session, context: LiveContext): Promise<void>;
}
