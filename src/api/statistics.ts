import { HttpError } from '../http/server';
import { formatTime } from '../reading/time';
import { INTERVAL_MS } from '../stats/statistics';
import { itemsOf, limitParameter, wholeParameter } from './query';
import type { Call, Route } from './route';
import { arrayOf, described, mapOf, NUMBER, object, TEXT, WHOLE } from './schema';

const MINUTES_IN = { minutes: 1, hours: 60, days: 24 * 60 };
const LONGEST_PERIOD = 7 * 24 * 60;
const MOST_PERIODS = 16;

async function history({ gateway: { statistics }, query }: Call): Promise<unknown> {
  const limit = limitParameter(query);
  const [unit, scale] = Object.entries(MINUTES_IN).find(([name]) => query.get(name)) ?? ['minutes', 1];
  // 0 stands for no window.
  const minutes = (wholeParameter(query, unit, 'Time unit must be a positive integer') || Infinity) * scale;
  const keys = query.get('key');
  const rows = await statistics.history({ keys: keys ? itemsOf(keys) : undefined, limit, minutes });
  return {
    interval: INTERVAL_MS / 1000,
    statistics: rows.map(({ time, deltas }) => ({
      history_ts: formatTime(time).slice(0, 23).replace('T', ' '),
      ...Object.fromEntries(deltas),
    })),
  };
}

/** The complaints are in Fledge's order, and start with its words, which scripts match. */
async function rates({ gateway: { statistics }, query }: Call): Promise<unknown> {
  const names = ['periods', 'statistics'];
  for (const name of names) if (!query.has(name)) throw new HttpError(400, `${name} request parameter is required`);
  const [periods, keys] = names.map((name) => {
    const items = itemsOf(query.get(name) as string);
    if (items.length === 0) throw new HttpError(400, `${name} cannot be an empty. Give a list with commas between`);
    return items;
  });
  if (!periods.every((period) => /^ *0*[1-9]\d* *$/.test(period)))
    throw new HttpError(400, 'periods should contain numbers');
  if (periods.some((period) => Number(period) > LONGEST_PERIOD)) {
    throw new HttpError(400, `The maximum allowed value for a period is ${LONGEST_PERIOD} minutes`);
  }
  if (periods.length > MOST_PERIODS)
    throw new HttpError(400, `at most ${MOST_PERIODS} periods can be asked for at once`);
  const byPeriod = new Map<number, Map<string, number>>();
  for (const period of periods.map(Number)) byPeriod.set(period, await statistics.rates(keys, period));
  const ratesOf = (key: string): unknown =>
    Object.fromEntries(Array.from(byPeriod, ([period, rate]) => [period, rate.get(key)]));
  return { rates: Object.fromEntries(keys.map((key) => [key, ratesOf(key)])) };
}

export const statisticsRoutes: Route[] = [
  {
    path: '/fledge/statistics',
    summary: 'Every counter, ordered by key.',
    gives: arrayOf(object({ key: TEXT, description: TEXT, value: WHOLE })),
    answer: ({ gateway }) => gateway.statistics.list(),
  },
  {
    path: '/fledge/statistics/history',
    summary: 'The change of each counter in each 15 s, newest first.',
    heavy: true,
    query: {
      limit: described('The most rows', WHOLE),
      key: described('Counters, with commas between', TEXT),
      ...Object.fromEntries(Object.keys(MINUTES_IN).map((unit) => [unit, described('How far back', WHOLE)])),
    },
    gives: object({ interval: NUMBER, statistics: arrayOf({ ...mapOf(NUMBER), ...object({ history_ts: TEXT }) }) }),
    answer: history,
  },
  {
    path: '/fledge/statistics/rate',
    summary: 'Counts a minute.',
    heavy: true,
    query: {
      statistics: described('Counters, with commas between. Required', TEXT),
      periods: described('Numbers of minutes, with commas between. Required', TEXT),
    },
    gives: object({ rates: mapOf(mapOf(NUMBER)) }),
    answer: rates,
  },
];
