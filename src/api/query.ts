import { HttpError } from '../http/server';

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
