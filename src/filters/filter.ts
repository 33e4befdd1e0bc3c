import type { Options, Values } from '../config/option';
import type { Plugin } from '../config/plugins';
import type { Reading } from '../reading/reading';

/** Gives the reading as it is, a changed one, several, or undefined to drop it. Throwing costs that one reading. */
export type Transform = (reading: Reading) => Reading | Reading[] | undefined;

export interface Filter<O extends Options = Options> extends Plugin<O> {
  create(options: Values<O>): Transform;
}

export function defineFilter<O extends Options>(filter: Filter<O>): Filter<O> {
  return filter;
}
