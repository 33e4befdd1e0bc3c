import { drawChart, type Frame, type Point } from './chart.js';
import { call, download, repeat } from './client.js';
import { div, element, field, fill, heading, Notice, offer, paragraph } from './dom.js';
import { moment, readings } from './format.js';

interface Thinned extends Frame {
  readings: number;
  more: boolean;
  datapoints: { name: string; points: Point[] }[];
}

type Latest = { reading: Record<string, unknown>; timestamp: string }[];

/** In seconds. */
const SPANS = { '5 min': 300, Hour: 3600, Day: 86_400, Week: 604_800, All: 0 };
const REFRESH_MS = 2000;
/** Counting every asset is dearer than a chart, and the answer seldom changes. */
const ASSETS_MS = 15_000;
const LONGEST_VALUE = 200;

/** What is looked at outlasts a visit to another tab. */
const chosen = { asset: '', seconds: SPANS['5 min'], zoom: undefined as readonly [number, number] | undefined };

const iso = (ms: number): string => new Date(ms).toISOString();

/** The newest values that have no chart. */
function others([latest]: Latest, { datapoints }: Thinned): HTMLElement | false {
  const rest = Object.entries(latest?.reading ?? {}).filter(([name]) => !datapoints.some((it) => it.name === name));
  const line = ([name, value]: [string, unknown]): HTMLElement =>
    paragraph('', element('span', 'faint', `${name} `), JSON.stringify(value).slice(0, LONGEST_VALUE));
  const when = latest && moment(`${latest.timestamp.slice(0, 23).replace(' ', 'T')}Z`);
  return rest.length > 0 && div('card lines', element('h3', {}, `Latest, ${when}`), ...rest.slice(0, 100).map(line));
}

export function showReadings(view: HTMLElement, signal: AbortSignal): void {
  const select = element('select');
  const [notice, caption, charts] = [new Notice(), paragraph('faint', 'Looking through the buffer…'), div('charts')];
  let [listedAt, drawn, dragging] = [-Infinity, undefined as Thinned | undefined, false];

  const list = async (): Promise<void> => {
    if (performance.now() - listedAt < ASSETS_MS && select.length > 0) return;
    const assets = await call<{ assetCode: string }[]>('fledge/asset', { quiet: true });
    offer(
      select,
      assets.map(({ assetCode }) => [assetCode, assetCode]),
    );
    if (assets.some(({ assetCode }) => assetCode === chosen.asset)) select.value = chosen.asset;
    [chosen.asset, listedAt] = [select.value, performance.now()];
  };
  const draw = async (): Promise<void> => {
    await list();
    if (select.length === 0) return fill(caption, 'The buffer has no readings yet.');
    const { asset, seconds, zoom } = chosen;
    const query = new URLSearchParams({
      asset,
      ...(zoom ? { from: iso(zoom[0]), to: iso(zoom[1]) } : { seconds: `${seconds}` }),
    });
    const thinned = await call<Thinned>(`tidegate/chart?${query.toString()}`, { quiet: true });
    // Some names, such as "..", cannot be part of a path.
    const latest = await call<Latest>(`fledge/asset/${encodeURIComponent(query.get('asset') as string)}/latest`, {
      quiet: true,
    }).catch(() => []);
    if (dragging) return;
    drawn = thinned;
    const advice = thinned.readings > 0 ? ' Drag across a chart to zoom in.' : '';
    const cut = thinned.more ? ` Only the first ${thinned.datapoints.length} datapoints are drawn.` : '';
    fill(
      caption,
      `${readings(thinned.readings)} from ${moment(thinned.from)} to ${moment(thinned.to)}.${advice}${cut}`,
    );
    const cards = thinned.datapoints.map(() => div('card chart'));
    // Each needs its place, and so its width, before it is drawn. The height is held meanwhile, or the page would jump.
    charts.style.minHeight = `${charts.offsetHeight}px`;
    fill(charts, ...cards, others(latest, thinned));
    for (const [at, { name, points }] of thinned.datapoints.entries())
      drawChart(cards[at], name, points, thinned, (zoom) => choose({ zoom }));
    charts.style.minHeight = '';
  };

  const spans = Object.entries(SPANS).map(
    ([text, seconds]) =>
      [seconds, element('button', { onclick: () => choose({ seconds, zoom: undefined }) }, text)] as const,
  );
  const mark = (): void => {
    for (const [seconds, button] of spans) button.ariaPressed = String(!chosen.zoom && seconds === chosen.seconds);
  };
  function choose(change: Partial<typeof chosen>): void {
    Object.assign(chosen, change);
    dragging = false;
    mark();
    refresh();
  }
  const save = async (): Promise<void> => {
    if (!drawn) throw new Error('There is nothing to export yet.');
    const query = new URLSearchParams({ asset: chosen.asset, from: iso(drawn.from), to: iso(drawn.to + 1) });
    await download(`tidegate/export?${query.toString()}`, `${chosen.asset.replace(/[^\p{L}\d-]+/gu, '_')}.csv`);
  };

  select.onchange = () => choose({ asset: select.value });
  charts.onpointerdown = () => (dragging = true);
  for (const type of ['pointerup', 'pointercancel']) addEventListener(type, () => (dragging = false), { signal });
  const controls = div(
    'row',
    field('Asset', select),
    ...spans.map(([, button]) => button),
    notice.button('Export CSV', save, 'push'),
  );
  fill(view, heading('Readings'), div('stack', controls, notice.element, charts, caption));
  mark();
  const refresh = repeat(REFRESH_MS, signal, draw, (message) => fill(caption, message));
}
