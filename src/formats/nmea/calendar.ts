import type { Report } from './sentence';

const DAY_MS = 86_400_000;
/** GPS counts weeks in ten bits, so an old receiver's date falls back by this much. */
const ROLL_OVER_MS = 1024 * 7 * DAY_MS;

/** From ddmmyy or ddmmyyyy, in milliseconds since 1970. Undefined if there is no such day. */
export function midnightOf(digits: string): number | undefined {
  const [day, month, year] = (/^(\d\d)(\d\d)(\d\d|(?:19|20)\d\d)$/.exec(digits) ?? []).slice(1).map(Number);
  // GPS time began in 1980.
  const date = new Date(Date.UTC(year >= 100 ? year : year + (year < 80 ? 2000 : 1900), month - 1, day));
  return date.getUTCMonth() === month - 1 ? date.getTime() : undefined;
}

/** Works out full times, though most sentences give only the time of day. */
export class Calendar {
  private readonly earliest: number;
  private last: number | undefined;

  constructor(earliestYear: number | undefined) {
    this.earliest = earliestYear === undefined ? -Infinity : Date.UTC(earliestYear, 0);
  }

  /** In milliseconds since 1970. Undefined until a sentence has given the date. */
  timeOf({ date, timeOfDay }: Report): number | undefined {
    if (timeOfDay === undefined) return undefined;
    if (date !== undefined) {
      const missed = Math.max(0, Math.ceil((this.earliest - date) / ROLL_OVER_MS));
      this.last = date + missed * ROLL_OVER_MS + timeOfDay;
    } else if (this.last !== undefined) {
      // The nearest day, as midnight may have passed since the date was given.
      this.last = Math.round((this.last - timeOfDay) / DAY_MS) * DAY_MS + timeOfDay;
    }
    return this.last;
  }

  forget(): void {
    this.last = undefined;
  }
}
