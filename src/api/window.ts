import { newest, type Range } from '../buffer/search';
import { HttpError } from '../http/server';
import { formatTime } from '../reading/time';
import { limitParameter, timeParameter, wholeParameter } from './query';
import type { Call } from './route';
import { BOOLEAN, described, TEXT, WHOLE } from './schema';

/** In microseconds. The smallest that is given counts. */
export const UNITS = { seconds: 1e6, minutes: 60e6, hours: 3600e6 };
const USUAL_LIMIT = 20;

export const TIME_PARAMETERS = {
  ...Object.fromEntries(Object.keys(UNITS).map((unit) => [unit, described('A window that ends now', WHOLE)])),
  previous: described('Moves the window back by this many of its unit', WHOLE),
};

export const COUNT_PARAMETERS = {
  limit: described(`By default ${USUAL_LIMIT}. It has no effect with a window`, WHOLE),
  skip: described('Leaves out the first. It has no effect with a window', WHOLE),
};

export const RECENT_PARAMETERS = {
  mostrecent: described("Ends the window at the asset's newest reading", BOOLEAN),
  previous_ts: described('With mostrecent, ends it at this time', TEXT),
};

/** Which of an asset's readings a request is about: those in a range of time, or else some by count. */
export interface Window extends Range {
  readonly skip: number;
  readonly limit: number;
}

export const fledgeTime = (time: number): string => formatTime(time).slice(0, -1).replace('T', ' ');

/** The complaints are Fledge's, which scripts match. */
export async function windowOf({ query, index, scope }: Call, asset: string): Promise<Window> {
  const limit = limitParameter(query) ?? USUAL_LIMIT;
  const skip = wholeParameter(query, 'skip', 'Skip/Offset must be a positive integer') ?? 0;
  const time = (name: string): number | undefined => wholeParameter(query, name, 'Time must be a positive integer');
  const [unit, size] = Object.entries(UNITS).find(([name]) => time(name) !== undefined) ?? [];
  const back = time('previous');
  if (unit === undefined || size === undefined) {
    if (back !== undefined) throw new HttpError(400, 'previous needs one of seconds, minutes and hours');
    return { asset, from: -Infinity, to: Infinity, skip, limit };
  }
  // As in Fledge, a window of 0 holds everything.
  const length = (time(unit) || Infinity) * size;
  const recent = query.get('mostrecent')?.toLowerCase() === 'true';
  const end = recent
    ? (timeParameter(query, 'previous_ts') ?? (await newest(index, asset, scope))?.timestamp)
    : undefined;
  const to = (end ?? scope.clock.wall()) - (back ?? 0) * size;
  // A device whose clock is a little ahead must not vanish from the present.
  return { asset, from: to - length, to: end === undefined && !back ? Infinity : to, skip: 0, limit: Infinity };
}
