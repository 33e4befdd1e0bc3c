import { div, element, fill } from './dom.js';
import { CLOCK, figure, moment } from './format.js';

export type Point = [time: number, least: number, mean: number, greatest: number];

/** In milliseconds. */
export interface Frame {
  from: number;
  to: number;
  step: number;
}

const [HEIGHT, TOP, BOTTOM] = [150, 10, 128];
const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3600_000, 86_400_000];
const TICKS = [
  ...[1, 10, 100, 500],
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 15, 30].map((count) => count * unit)),
  ...[1, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14, 30, 91, 365, 3650].map((count) => count * DAY),
];
/** A silence this many times the usual is drawn as a gap. */
const GAP = 5;

function shape(tag: string, attributes: Record<string, string | number>, text = ''): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.textContent = text;
  return made;
}

/** Round values that enclose the two. */
function levels(least: number, greatest: number): number[] {
  const margin = greatest - least > Math.abs(greatest) * 1e-12 ? 0 : Math.abs(greatest) / 10 || 1;
  const rough = greatest / 3 - least / 3 + margin / 1.5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((each) => each * unit >= rough) ?? 10);
  const finite = (value: number): number => Math.max(Math.min(value, Number.MAX_VALUE), -Number.MAX_VALUE);
  const [first, last] = [Math.floor(finite(least - margin) / step), Math.ceil(finite(greatest + margin) / step)];
  return Array.from({ length: Math.min(last - first, 8) + 1 }, (_, at) => finite((first + at) * step) || 0);
}

function ticks({ from, to }: Frame, most: number): [number, string][] {
  const step = TICKS.find((each) => (to - from) / each <= most) ?? 36_500 * DAY;
  const zone = new Date(from).getTimezoneOffset() * MINUTE;
  const style: Intl.DateTimeFormatOptions =
    step >= DAY
      ? { month: 'short', ...(step > 30 * DAY ? { year: 'numeric' } : { day: 'numeric' }) }
      : { ...CLOCK, ...(step < MINUTE && { second: '2-digit' }), ...(step < SECOND && { fractionalSecondDigits: 3 }) };
  const found: [number, string][] = [];
  for (let time = Math.ceil((from - zone) / step) * step + zone; time <= to; time += step)
    found.push([time, new Date(time).toLocaleString(undefined, style)]);
  return found;
}

function runsOf(points: readonly Point[]): Point[][] {
  const gaps = points.slice(1).map(([time], at) => time - points[at][0]);
  const usual = [...gaps].sort((a, b) => a - b)[gaps.length >> 1];
  const runs: Point[][] = [];
  for (const [at, point] of points.entries()) {
    if (at === 0 || gaps[at - 1] > GAP * usual) runs.push([]);
    runs[runs.length - 1].push(point);
  }
  return runs;
}

/** A line for the mean, in a band from the least to the greatest. `card` must be in the document. */
export function drawChart(
  card: HTMLElement,
  name: string,
  points: readonly Point[],
  frame: Frame,
  zoom: (range: readonly [number, number]) => void,
): void {
  const readout = element('span', 'push faint');
  const svg = shape('svg', { role: 'img', 'aria-label': `Chart of ${name}` });
  fill(card, div('head', element('h3', {}, name), readout), svg);
  if (points.length === 0) return;
  const marks = levels(Math.min(...points.map((it) => it[1])), Math.max(...points.map((it) => it[3])));
  const labels = marks.map((value) => figure(value, 13));
  const [left, right] = [8 + 7 * Math.max(...labels.map(({ length }) => length)), svg.clientWidth - 3];
  const [low, high, length] = [marks[0], marks[marks.length - 1], frame.to - frame.from || 1];
  const x = (time: number): number => left + ((time - frame.from) / length) * (right - left);
  const y = (value: number): number => BOTTOM - ((value / 2 - low / 2) / (high / 2 - low / 2)) * (BOTTOM - TOP);
  const line = (run: readonly Point[], column: number): string =>
    run.map((point) => `${x(point[0]).toFixed(1)},${y(point[column]).toFixed(1)}`).join('L');
  const runs = runsOf(points);
  const alone = runs.filter((run) => run.length === 1);
  const [cursor, selection] = [shape('path', { class: 'cursor' }), shape('path', { class: 'selection' })];
  svg.setAttribute('viewBox', `0 0 ${svg.clientWidth} ${HEIGHT}`);
  svg.append(
    shape('path', { class: 'grid', d: marks.map((value) => `M${left},${y(value)}H${right}`).join('') }),
    ...marks.map((value, at) => shape('text', { x: left - 6, y: y(value) + 4, 'text-anchor': 'end' }, labels[at])),
    ...ticks(frame, (right - left) / 75)
      .filter(([time]) => x(time) < right - 20)
      .map(([time, text]) => shape('text', { x: x(time), y: HEIGHT - 4, 'text-anchor': 'middle' }, text)),
    shape('path', { class: 'band', d: runs.map((run) => `M${line(run, 1)}L${line([...run].reverse(), 3)}Z`).join('') }),
    shape('path', { class: 'mean', d: runs.map((run) => `M${line(run, 2)}`).join('') }),
    shape('path', { class: 'mean dots', d: alone.map((run) => `M${line(run, 2)}h0`).join('') }),
    shape('path', { class: 'mean', d: alone.map((run) => `M${line(run, 1)}L${line(run, 3)}`).join('') }),
    selection,
    cursor,
  );

  const tell = ([time, least, mean, greatest]: Point): void =>
    fill(
      readout,
      `${moment(time)}: `,
      element('b', {}, figure(mean)),
      least < greatest && ` (${figure(least)} to ${figure(greatest)})`,
    );
  const timeOf = ({ clientX }: PointerEvent): number =>
    frame.from +
    Math.min(Math.max((clientX - svg.getBoundingClientRect().left - left) / (right - left), 0), 1) * length;
  let anchor: number | undefined;
  const rest = (): void => {
    anchor = undefined;
    for (const path of [cursor, selection]) path.removeAttribute('d');
    tell(points[points.length - 1]);
  };
  svg.onpointerdown = (event) => {
    anchor = timeOf(event);
    svg.setPointerCapture(event.pointerId);
  };
  svg.onpointermove = (event) => {
    const time = timeOf(event);
    const nearest = points.reduce((best, point) =>
      Math.abs(point[0] - time) < Math.abs(best[0] - time) ? point : best,
    );
    tell(nearest);
    cursor.setAttribute('d', `M${x(nearest[0])},${TOP}V${BOTTOM}`);
    if (anchor !== undefined) selection.setAttribute('d', `M${x(anchor)},${TOP}H${x(time)}V${BOTTOM}H${x(anchor)}Z`);
  };
  svg.onpointerup = (event) => {
    const ends = [anchor ?? timeOf(event), timeOf(event)];
    if (Math.abs(x(ends[0]) - x(ends[1])) > 8) zoom([Math.floor(Math.min(...ends)), Math.ceil(Math.max(...ends))]);
    rest();
  };
  svg.onpointerleave = svg.onpointercancel = rest;
  rest();
}
