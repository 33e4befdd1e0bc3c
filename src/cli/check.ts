import { loadConfiguration } from '../gateway/configuration';
import type { Action } from './command';

export const check: Action = async ({ config }) => {
  const { sources, outputs } = await loadConfiguration(config);
  const count = (noun: string, { length }: readonly unknown[]): string => `${length} ${noun}${length === 1 ? '' : 's'}`;
  console.log(`${config} is valid: ${count('source', sources)}, ${count('output', outputs)}.`);
};
