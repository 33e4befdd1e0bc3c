import { HttpError } from '../http/server';
import { parseTime } from '../reading/time';

/** A whole number from 0 up, or undefined if the parameter is absent or empty. `complaint` is the answer to all else. */
export function wholeParameter(query: URLSearchParams, name: string, complaint: string): number | undefined {
  const text = query.get(name);
  if (!text) return undefined;
  if (!/^\d+$/.test(text)) throw new HttpError(400, complaint);
  return Number(text);
}

export const limitParameter = (query: URLSearchParams): number | undefined =>
  wholeParameter(query, 'limit', 'Limit must be a positive integer');

/** The items of a comma list, without empty ones and repeats. */
export const itemsOf = (text: string): string[] => [...new Set(text.split(',').filter((item) => item !== ''))];

/** One of `choices`, by default the first. */
export function choiceParameter<const T extends string>(
  query: URLSearchParams,
  name: string,
  choices: readonly T[],
): T {
  const text = query.get(name)?.toLowerCase() || choices[0];
  const chosen = choices.find((choice) => choice === text);
  if (chosen === undefined) throw new HttpError(400, `${name} must be one of: ${choices.join(', ')}`);
  return chosen;
}

/** In microseconds. A + that was not escaped arrives as a space. */
export function timeParameter(query: URLSearchParams, name: string): number | undefined {
  const text = query.get(name);
  if (!text) return undefined;
  const time = parseTime(text) ?? parseTime(text.replace(/ (?=\d\d(:?\d\d)?$)/, '+'));
  if (time === undefined) throw new HttpError(400, `${name} must be a time such as 2026-03-01T12:00:00Z`);
  return time;
}
