export const count = (value: number): string => value.toLocaleString('en');

export const readings = (value: number): string => `${count(value)} reading${value === 1 ? '' : 's'}`;

export function figure(value: number, digits = 6): string {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return value.toExponential(3);
  return value.toLocaleString(
    'en',
    size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits },
  );
}

export function rate(perSecond: number): string {
  return perSecond >= 0.95 || perSecond === 0 ? `${figure(perSecond, 2)}/s` : `${figure(perSecond * 60, 2)}/min`;
}

export function duration(seconds: number): string {
  const units = [
    [365 * 86_400, 'years'],
    [86_400, 'days'],
    [3600, 'hours'],
    [60, 'minutes'],
  ] as const;
  const [size, unit] = units.find(([length]) => seconds >= 2 * length) ?? [1, 's'];
  return `${count(Math.round(seconds / size))} ${unit}`;
}

export function bytes(value: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(value, 1)) / 3), 4);
  return `${figure(value / 1000 ** power, 3)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

/** In the browser's own zone. */
export const moment = (time: number | string): string =>
  new Date(time).toLocaleString(undefined, { month: 'short', day: 'numeric', ...CLOCK, second: '2-digit' });

export const CLOCK = { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;

export const sentence = (text: string): string =>
  `${text.charAt(0).toUpperCase()}${text.slice(1).replace(/(?<![.?])$/, '.')}`;
