const DATE_TIME =
  /^(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:Z|UTC|([+-])(\d\d)(?::?([0-5]\d))?)?$/i;

/** Microseconds are exact in a double from 1684 to 2255. Half of that leaves room for the difference of two times. */
export function isTime(microseconds: number): boolean {
  return Number.isInteger(microseconds) && Math.abs(microseconds) < 2 ** 52;
}

let lastSecond = NaN;
let lastPrefix = '';

/** As `2026-03-01T12:00:00.123456Z`. */
export function formatTime(microseconds: number): string {
  const second = Math.floor(microseconds / 1e6);
  if (second !== lastSecond) {
    lastSecond = second;
    lastPrefix = new Date(second * 1e3).toISOString().slice(0, 20);
  }
  return `${lastPrefix}${String(microseconds - second * 1e6).padStart(6, '0')}Z`;
}

/** Reads ISO 8601, also with Fledge's space for the T. No zone means UTC. */
export function parseTime(text: string): number | undefined {
  const match = DATE_TIME.exec(text);
  if (!match) return undefined;
  const [year, month, day, hour, minute, second] = match.slice(1, 7).map((part = '0') => Number(part));
  const [fraction = '', sign, zoneHours = '0', zoneMinutes = '0'] = match.slice(7);
  const midnight = new Date(Date.UTC(year, month - 1, day));
  if (midnight.getUTCFullYear() !== year || midnight.getUTCMonth() !== month - 1) return undefined;
  // Second 60 is a leap second.
  if (hour > 23 || minute > 59 || second > 60 || Number(zoneHours) > 23) return undefined;
  const zone = (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  const seconds = midnight.getTime() / 1e3 + (hour * 60 + minute - zone) * 60 + second;
  const time = seconds * 1e6 + Number(fraction.slice(0, 6).padEnd(6, '0'));
  return isTime(time) ? time : undefined;
}

/**
 * A device's time: ISO 8601 text, or a count since 1970 whose size tells seconds, milliseconds, microseconds or
 * nanoseconds apart. Counts from before 2001 are refused, because they are a device's uptime.
 */
export function timeOfValue(value: unknown): number | undefined {
  if (typeof value === 'string') return parseTime(value);
  if (typeof value !== 'number' && typeof value !== 'bigint') return undefined;
  if (!(value >= 1e9)) return undefined;
  if (typeof value === 'bigint' && value >= 1e18) return timeOfValue(Number(value / 1000n));
  const count = Number(value);
  const time = Math.round(count * (count < 1e12 ? 1e6 : count < 1e15 ? 1e3 : count < 1e18 ? 1 : 1e-3));
  return isTime(time) ? time : undefined;
}
