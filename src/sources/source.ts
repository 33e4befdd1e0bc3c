import type { Options, Values } from '../config/option';
import type { Plugin } from '../config/plugins';
import type { Decoder } from '../formats/format';
import type { Address } from '../net/address';
import type { Session } from '../net/session';
import type { Reading } from '../reading/reading';
import type { Value } from '../reading/value';

/** Where in a source's device a value is to be written. */
export interface Place {
  readonly register?: string;
  readonly asset?: string;
  readonly node?: string;
}

export type ValueKind = 'boolean' | 'number' | 'string';

/** Resolves when the device has confirmed it. Call `checkFresh` just before sending: it throws if it is too late. */
export type Write = (place: Place, value: Value, checkFresh: () => void) => Promise<void>;

/** A source's way into the gateway. */
export interface Intake {
  /** The `asset` option, or the source's name. */
  readonly asset: string;
  /** The `asset` option alone, for a source whose input names its own assets. */
  readonly givenAsset?: string;
  /** The time of arrival for readings that are handed over in this turn of the event loop. */
  now(): number;
  /** For readings that cannot be asked for again. Any that the buffer refuses are counted and logged. */
  emit(readings: Reading[]): void;
  /**
   * Resolves once all the readings are on the card. Rejects if they are not, and the sender should try again.
   * With `divisible`, a batch that can never fit is not counted as discarded, as it will be tried in parts.
   */
  store(readings: Reading[], divisible?: boolean): Promise<void>;
  /** Counts and logs input that did not become a reading. */
  discard(reason: string, count?: number): void;
  /** Has each commit save the JSON value that `current` gives. Gives the value that this source had before. */
  remember<T>(current: () => T): T | undefined;
  /** Resolves when that value is on the card, or the card has failed. */
  save(): Promise<void>;
  /** Lets write-back use its connection, until the session ends. */
  takeWrites(write: Write): void;
  /** What the configured format finds in one whole message. Nothing is emitted. */
  decodeMessage(bytes: Buffer, asset: string): Reading[];
  /** The configured format, for a source that `decodes`. What it finds is emitted. */
  readonly decoder: Decoder;
  /** One more like it, for a source with several streams that must not be mixed. */
  newDecoder(): Decoder;
}

/** The part of an intake that a preview has too. */
export type Inlet = Pick<Intake, 'givenAsset' | 'now' | 'emit' | 'discard'>;

export interface Source<O extends Options = Options> extends Plugin<O> {
  /** The source delivers bytes, and takes a `format` and that format's options. */
  readonly decodes?: boolean;
  /** In place of `text`. */
  readonly defaultFormat?: string;
  /** The most milliseconds between tries, where half a second would be too eager. */
  readonly longestRetry?: number;
  /** The TCP or Unix address that it will listen on, so that `check` can find a clash. */
  listens?(options: Values<O>): Address | undefined;
  /** Whether its last reading stays true until the next. */
  reportsChanges?(options: Values<O>): boolean;
  /** For `tidegate preview` of a source that has no format: takes a capture of what it would be sent. */
  preview?(intake: Inlet): Pick<Decoder, 'push' | 'end'>;
  /** For a source that `takeWrites`: throws unless such values can be written there. */
  checkPlace?(options: Values<O>, place: Place, kind: ValueKind): void;
  /** Resolves once it is running. Throwing, or failing the session later, leads to another try. */
  start(options: Values<O>, intake: Intake, session: Session): void | Promise<void>;
}

export function defineSource<O extends Options>(source: Source<O>): Source<O> {
  return source;
}
