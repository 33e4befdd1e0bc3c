import type { Options, Values } from '../config/option';
import type { Plugin } from '../config/plugins';
import type { Reading } from '../reading/reading';

/**
 * Gives the reading as it is, a changed one, several, none for now (`[]`), or undefined to drop it. Throwing costs
 * that one reading.
 */
export type Transform = (reading: Reading) => Reading | Reading[] | undefined;

/** A filter at work that has a memory. Its results must follow from its input alone, so it never looks at a clock. */
export interface Stage<State = unknown> {
  readonly transform: Transform;
  /** Plain data, Maps and typed arrays too. It is copied at once. */
  save(): State;
  /** Whether it has taken in readings that are yet to give a result. */
  readonly holding?: boolean;
  /** The time of arrival, in microseconds, from which `expire` may have something to give. */
  readonly due?: number;
  /** No reading has arrived until `now`. */
  expire?(now: number): Reading[];
}

export interface PlainFilter<O extends Options = Options> extends Plugin<O> {
  create(options: Values<O>): Transform;
}

export interface StatefulFilter<O extends Options = Options, State = unknown> extends Plugin<O> {
  /** `saveSoon` is for a change that should not wait half a minute for the card. */
  resume(options: Values<O>, saved: State | undefined, saveSoon: () => void): Stage<State>;
}

export type Filter = PlainFilter | StatefulFilter;

export function defineFilter<O extends Options>(filter: PlainFilter<O>): PlainFilter<O> {
  return filter;
}

/** Called twice, so that the state's type can be given and that of the options inferred. */
export const defineStateful =
  <State>() =>
  <O extends Options>(filter: StatefulFilter<O, State>): StatefulFilter<O, State> =>
    filter;
