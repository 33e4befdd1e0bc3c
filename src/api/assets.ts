import { firstOf, inOrder, newest, scan } from '../buffer/search';
import type { Tally } from '../buffer/time-index';
import { HttpError, JSON_TYPE, type Write } from '../http/server';
import { valueToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { DataBuffer, Image, type Value } from '../reading/value';
import { Spread } from '../stats/spread';
import { choiceParameter, itemsOf } from './query';
import type { Call, Route } from './route';
import { arrayOf, described, mapOf, NUMBER_OR_NULL, object, TEXT, WHOLE, words } from './schema';
import {
  COUNT_PARAMETERS,
  fledgeTime,
  RECENT_PARAMETERS,
  TIME_PARAMETERS,
  UNITS,
  type Window,
  windowOf,
} from './window';

const MOST_ADDITIONAL = 64;
const CHUNK = 64 * 1024;
/** How many characters of a time each grouping keeps. */
const GROUPS = { seconds: 19, minutes: 16, hours: 13 };

// Answers are made of maps, which keep the order of names, and go through the writer that keeps 64-bit integers exact.
const record = (...entries: [string, Value][]): Value => new Map(entries);
const send = ({ stream }: Call, value: Value): Promise<void> => stream(JSON_TYPE)(valueToJson(value));

const figuresOf = ({ min, max, mean }: Spread): [string, Value][] => [
  ['min', min],
  ['max', max],
  ['average', mean],
];

function rowOf({ names, values, timestamp }: Reading, shown: (value: Value) => Value): Value {
  const reading = new Map(names.map((name, at) => [name, shown(values[at])]));
  return record(['reading', reading], ['timestamp', fledgeTime(timestamp)]);
}

function imageTreatment({ query }: Call): (value: Value) => Value {
  const whole = choiceParameter(query, 'images', ['exclude', 'include']) === 'include';
  return (value) =>
    !whole && (value instanceof Image || value instanceof DataBuffer) ? 'Data removed for brevity' : value;
}

/** Writes a JSON array of the window's share of some items, and takes no more of them than that needs. */
async function writeArray<T>(
  write: Write,
  batches: AsyncIterable<readonly T[]>,
  { skip, limit }: Window,
  convert: (item: T) => Value,
): Promise<void> {
  let [text, seen] = ['[', 0];
  for await (const batch of batches) {
    for (const item of batch) {
      if (++seen > skip && seen <= skip + limit) text += (seen > skip + 1 ? ',' : '') + valueToJson(convert(item));
      if (text.length > CHUNK) await write(text).then(() => (text = ''));
    }
    if (seen >= skip + limit) break;
  }
  await write(`${text}]`);
}

async function readings(call: Call): Promise<void> {
  const { index, query, scope, names } = call;
  const direction = choiceParameter(query, 'order', ['desc', 'asc']) === 'asc' ? 1 : -1;
  const shown = imageTreatment(call);
  const assets = [...new Set([names.asset, ...itemsOf(query.get('additional') ?? '')])];
  if (assets.length > MOST_ADDITIONAL + 1)
    throw new HttpError(400, `additional takes at most ${MOST_ADDITIONAL} assets`);
  const keyed = Boolean(query.get('additional'));
  const write = call.stream(JSON_TYPE);
  for (const [at, asset] of assets.entries()) {
    const window = await windowOf(call, asset);
    if (keyed) await write(`${at > 0 ? ',' : '{'}${JSON.stringify(asset)}:`);
    const found = inOrder(index, window, { direction, most: window.skip + window.limit }, scope);
    await writeArray(write, found, window, (reading) => rowOf(reading, shown));
  }
  if (keyed) await write('}');
}

/** The readings that have the route's datapoint, newest first. */
function having({ index, names, scope }: Call, window: Window, most?: number): AsyncGenerator<Reading[]> {
  const select = (all: Reading[]): Reading[] => all.filter((reading) => reading.get(names.datapoint) !== undefined);
  return inOrder(index, window, { direction: -1, select, most }, scope);
}

async function values(call: Call): Promise<void> {
  const { asset, datapoint } = call.names;
  const [shown, window] = [imageTreatment(call), await windowOf(call, asset)];
  await writeArray(call.stream(JSON_TYPE), having(call, window, window.skip + window.limit), window, (reading) =>
    record(['timestamp', fledgeTime(reading.timestamp)], [datapoint, shown(reading.get(datapoint) as Value)]),
  );
}

async function series(call: Call): Promise<void> {
  const { asset, datapoint } = call.names;
  const group = choiceParameter(call.query, 'group', ['seconds', 'minutes', 'hours']);
  const window = await windowOf(call, asset);
  type Group = readonly [start: number, Spread];
  async function* groups(): AsyncGenerator<Group[]> {
    let open: Group | undefined;
    for await (const batch of having(call, window)) {
      const closed: Group[] = [];
      for (const reading of batch) {
        const start = Math.floor(reading.timestamp / UNITS[group]) * UNITS[group];
        if (open && open[0] !== start) closed.push(open);
        if (open?.[0] !== start) open = [start, new Spread()];
        open[1].add(reading.get(datapoint));
      }
      yield closed;
    }
    if (open) yield [open];
  }
  await writeArray(call.stream(JSON_TYPE), groups(), window, ([start, spread]) =>
    record(...figuresOf(spread), ['timestamp', fledgeTime(start).slice(0, GROUPS[group])]),
  );
}

/** For the datapoints of the newest reading, or for one of them. */
async function summaries(call: Call, only?: string): Promise<Value[]> {
  const { index, scope, names } = call;
  const window = await windowOf(call, names.asset);
  const latest = await newest(index, names.asset, scope);
  if (!latest) throw new HttpError(404, `${names.asset} asset_code not found`);
  if (only !== undefined && latest.get(only) === undefined)
    throw new HttpError(404, `${only} reading key is not found`);
  const spreads = (only === undefined ? latest.names : [only]).map((name) => [name, new Spread()] as const);
  const add = (reading: Reading): void => {
    for (const [name, spread] of spreads) spread.add(reading.get(name));
  };
  await scan(index, window, add, scope);
  return spreads.map(([name, spread]) => record([name, record(...figuresOf(spread))]));
}

const sorted = (assets: Map<string, Tally>): [string, Tally][] => [...assets].sort(([a], [b]) => (a < b ? -1 : 1));
const spanOf = (earliest: number, latest: number): object => ({
  oldest: fledgeTime(earliest),
  newest: fledgeTime(latest),
});

const IMAGES = { images: described('By default images and data buffers are left out', words('exclude', 'include')) };
const READINGS = arrayOf(object({ reading: { type: 'object' }, timestamp: TEXT }));
const FIGURES = { min: NUMBER_OR_NULL, max: NUMBER_OR_NULL, average: NUMBER_OR_NULL };
const SPAN = { oldest: TEXT, newest: TEXT };

const routes: Route[] = [
  {
    path: '/fledge/asset',
    summary: 'How many readings of each asset the buffer holds.',
    gives: arrayOf(object({ count: WHOLE, assetCode: TEXT })),
    answer: async ({ index }) => sorted(await index.assets()).map(([assetCode, { count }]) => ({ count, assetCode })),
  },
  {
    path: '/fledge/asset/timespan',
    summary: "The times of each asset's oldest and newest reading.",
    gives: arrayOf(object({ asset_code: TEXT, ...SPAN })),
    answer: async ({ index }) =>
      sorted(await index.assets()).map(([asset, it]) => ({ asset_code: asset, ...spanOf(it.earliest, it.latest) })),
  },
  {
    path: '/fledge/asset/{asset}',
    summary: "An asset's readings.",
    query: {
      ...COUNT_PARAMETERS,
      ...TIME_PARAMETERS,
      ...RECENT_PARAMETERS,
      ...IMAGES,
      order: described('By default newest first', words('desc', 'asc')),
      additional: described('More assets, with commas between. The answer is then an object, by asset', TEXT),
    },
    gives: { anyOf: [READINGS, mapOf(READINGS)] },
    answer: readings,
  },
  {
    path: '/fledge/asset/{asset}/latest',
    summary: 'Its newest reading, whole.',
    gives: READINGS,
    async answer(call) {
      const latest = await newest(call.index, call.names.asset, call.scope);
      await send(call, latest ? [rowOf(latest, (value) => value)] : []);
    },
  },
  {
    path: '/fledge/asset/{asset}/summary',
    summary: 'The least, greatest and mean of each datapoint of its newest reading.',
    query: TIME_PARAMETERS,
    gives: arrayOf(mapOf(object(FIGURES))),
    answer: async (call) => send(call, await summaries(call)),
  },
  {
    path: '/fledge/asset/{asset}/timespan',
    summary: 'The times of its oldest and newest reading.',
    gives: object(SPAN),
    async answer({ index, names: { asset }, scope }) {
      const [first, last] = [await firstOf(index, asset, 1, scope), await newest(index, asset, scope)];
      if (!first || !last) throw new HttpError(404, `${asset} asset_code not found`);
      return spanOf(first.timestamp, last.timestamp);
    },
  },
  {
    path: '/fledge/asset/{asset}/{datapoint}',
    summary: 'The values of one datapoint, newest first.',
    query: { ...COUNT_PARAMETERS, ...TIME_PARAMETERS, ...IMAGES },
    gives: arrayOf({ ...object({ timestamp: {} }), additionalProperties: true }),
    answer: values,
  },
  {
    path: '/fledge/asset/{asset}/{datapoint}/summary',
    summary: 'Its least, greatest and mean.',
    query: TIME_PARAMETERS,
    gives: mapOf(object(FIGURES)),
    answer: async (call) => send(call, (await summaries(call, call.names.datapoint))[0]),
  },
  {
    path: '/fledge/asset/{asset}/{datapoint}/series',
    summary: 'Those three for each second, minute or hour, newest first.',
    query: {
      ...COUNT_PARAMETERS,
      ...TIME_PARAMETERS,
      group: described('By default seconds', words(...Object.keys(GROUPS))),
    },
    gives: arrayOf(object({ ...FIGURES, timestamp: TEXT })),
    answer: series,
  },
];

export const assetRoutes: Route[] = routes.map((route) => ({ ...route, heavy: true }));
