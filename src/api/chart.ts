import { scan } from '../buffer/search';
import { HttpError } from '../http/server';
import type { Layout } from '../reading/layout';
import type { Reading } from '../reading/reading';
import { detach, type Value } from '../reading/value';
import { Spread } from '../stats/spread';
import { timeParameter, wholeParameter } from './query';
import type { Call, Route } from './route';
import { arrayOf, BOOLEAN, described, NUMBER, NUMBER_OR_NULL, object, TEXT, WHOLE } from './schema';

const [USUAL_POINTS, MOST_POINTS] = [500, 2000];
const MOST_DATAPOINTS = 32;

const isNumeric = (value: Value): boolean => typeof value !== 'object' && typeof value !== 'string';

/** Keeps the extremes and the mean of each step of time, so that thinning hides no spike. */
class Thinning {
  readings = 0;
  /** There were more datapoints than it takes. */
  more = false;
  readonly lines = new Map<string, (Spread | undefined)[]>();
  private layout: Layout | undefined;
  /** The lines of that layout's datapoints, as far as they have been wanted. */
  private columns: ((Spread | undefined)[] | null | undefined)[] = [];

  constructor(
    private readonly start: number,
    private readonly step: number,
    private readonly only: readonly string[],
  ) {}

  add({ layout, values, timestamp }: Reading): void {
    if (layout !== this.layout) [this.layout, this.columns] = [layout, []];
    const at = Math.floor((timestamp - this.start) / this.step);
    this.readings++;
    for (let column = 0; column < values.length; column++) {
      if (!isNumeric(values[column])) continue;
      if (this.columns[column] === undefined) this.columns[column] = this.lineOf(layout.names[column]);
      const line = this.columns[column];
      if (line) (line[at] ??= new Spread()).add(values[column]);
    }
  }

  private lineOf(name: string): (Spread | undefined)[] | null {
    if (this.only.length > 0 && !this.only.includes(name)) return null;
    if (!this.lines.has(name)) {
      if (this.lines.size < MOST_DATAPOINTS) this.lines.set(detach(name), []);
      else this.more = true;
    }
    return this.lines.get(name) ?? null;
  }
}

async function chart({ index, query, scope }: Call): Promise<unknown> {
  const asset = query.get('asset');
  if (asset === null) throw new HttpError(400, 'asset is required');
  const points = wholeParameter(query, 'points', 'points must be a whole number') || USUAL_POINTS;
  if (points > MOST_POINTS) throw new HttpError(400, `points can be at most ${MOST_POINTS}`);
  const seconds = wholeParameter(query, 'seconds', 'seconds must be a whole number');
  let [from, to] = [timeParameter(query, 'from'), timeParameter(query, 'to')];
  if ((from ?? -Infinity) > (to ?? Infinity)) throw new HttpError(400, 'from is later than to');
  const now = scope.clock.wall();
  const { leads } = await index.find(asset, from ?? -Infinity, to ?? Infinity);
  const latest = Math.max(...leads.map((lead) => lead.latest));
  to ??= seconds ? now : leads.length > 0 ? latest : Math.max(now, from ?? now);
  from ??= seconds ? Math.max(to - seconds * 1e6, -(2 ** 52)) : Math.min(to, ...leads.map((lead) => lead.earliest));

  // Steps lie on a fixed grid, so that a chart which follows the present does not shimmer.
  const step = Math.max(1, Math.ceil((to - from + 1) / Math.max(points - 1, 1)));
  const start = points > 1 ? Math.floor(from / step) * step : from;
  const thinning = new Thinning(start, step, query.getAll('datapoint'));
  await scan(index, { asset, from, to }, (reading) => thinning.add(reading), scope);
  const datapoints = Array.from(thinning.lines, ([name, line]) => ({
    name,
    points: line.flatMap((it, at) =>
      it?.count ? [[Math.max(start + at * step, from) / 1e3, Number(it.min), it.mean, Number(it.max)]] : [],
    ),
  }));
  const { readings, more } = thinning;
  return { from: from / 1e3, to: to / 1e3, step: step / 1e3, readings, more, datapoints };
}

export const chartRoute: Route = {
  path: '/tidegate/chart',
  summary: "An asset's numbers and booleans, thinned. Times are milliseconds since 1970.",
  heavy: true,
  query: {
    asset: described('Required', TEXT),
    datapoint: described(`By default the first ${MOST_DATAPOINTS}`, arrayOf(TEXT)),
    from: described('An ISO 8601 time. By default that of the oldest reading', TEXT),
    to: described('By default that of the newest', TEXT),
    seconds: described('In place of from: this long before to, or before now', WHOLE),
    points: described(`The most for each datapoint: by default ${USUAL_POINTS}, at most ${MOST_POINTS}`, WHOLE),
  },
  gives: object({
    from: NUMBER,
    to: NUMBER,
    step: NUMBER,
    readings: WHOLE,
    more: described('Whether datapoints were left out', BOOLEAN),
    datapoints: arrayOf(
      object({ name: TEXT, points: arrayOf(described('Time, least, mean and greatest', arrayOf(NUMBER_OR_NULL))) }),
    ),
  }),
  answer: chart,
};
