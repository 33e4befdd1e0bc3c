import { call } from './client.js';
import { type Child, div, element, fill, heading, paragraph, state, table, type Tone } from './dom.js';
import { bytes, count, duration, figure, moment, rate, readings, sentence } from './format.js';
import { showReadings } from './readings.js';
import type { Part, Status } from './status.js';

interface Peer {
  output: string;
  name: string;
  state: string;
  successes: number;
  failures: number;
  connectMs?: number;
}

interface Uplink {
  name: string;
  state: string;
  interface?: string;
  metered: boolean;
  roundTrip?: number;
  used: number;
  allowance?: number;
  chosen: { part: string }[];
}

type SetAside = Record<'time' | 'output' | 'reason', string> & { id: number };

const TONES: Partial<Record<string, Tone>> = {
  up: 'good',
  down: 'bad',
  starting: 'warn',
  'in use': 'good',
  trusted: 'good',
  recovering: 'warn',
  failing: 'bad',
  'used up': 'warn',
};

const said = (text: string, tone: Tone): HTMLElement => paragraph(`toned ${tone}`, sentence(text));

const card = (name: string, type: string, mark: HTMLElement, ...lines: Child[]): HTMLElement =>
  div('card', div('head', element('h3', {}, name), element('span', 'faint', type), div('push', mark)), ...lines);

const headline = (text: string, beside: string): HTMLElement =>
  paragraph('', element('span', 'figure', text), element('span', 'faint', ` ${beside}`));

function partCard(part: Part, total: string, ...lines: Child[]): HTMLElement {
  const { problem, lastProblem } = part;
  const earlier = lastProblem && `Last trouble, ${duration(lastProblem.ago)} ago: ${lastProblem.text}`;
  return card(
    part.name,
    part.type,
    state(part.health, TONES[part.health]),
    headline(rate(part.rate), `${count(part.readings)} ${total}`),
    problem ? said(problem, 'bad') : earlier && paragraph('faint', sentence(earlier)),
    ...lines,
  );
}

function sourceCard(source: Status['sources'][number]): HTMLElement {
  const { silentFor, lastDiscard } = source;
  const silence = silentFor === undefined ? 'No reading since it started.' : `Last reading ${duration(silentFor)} ago.`;
  return partCard(
    source,
    'received',
    (silentFor ?? Infinity) >= 10 && paragraph('faint', silence),
    lastDiscard && paragraph('faint', sentence(`Last discarded: ${lastDiscard}`)),
  );
}

function outputCard(output: Status['outputs'][number]): HTMLElement {
  const { backlog, drainsIn, fullIn } = output;
  return partCard(
    output,
    'sent',
    paragraph('faint', backlog > 0 ? `${readings(backlog)} waiting.` : 'Nothing is waiting.'),
    drainsIn !== undefined && drainsIn > 1 && said(`It catches up in about ${duration(drainsIn)}`, 'good'),
    fullIn !== undefined &&
      said(
        fullIn > 0 ? `At this rate the buffer is full in about ${duration(fullIn)}` : 'Its backlog fills the buffer',
        'warn',
      ),
  );
}

function bufferCard({ buffer }: Status): HTMLElement {
  const used = div('');
  used.style.width = `${(100 * buffer.bytes) / buffer.maxSize}%`;
  return card(
    'Held',
    '',
    buffer.problem ? state('not storing', 'bad') : state('storing', 'good'),
    headline(count(buffer.readings), 'readings, with those already sent'),
    div('bar', used),
    paragraph('faint', `${bytes(buffer.bytes)} of ${bytes(buffer.maxSize)}`),
    buffer.problem && said(buffer.problem, 'bad'),
  );
}

function verdict({ health, sources, outputs, buffer, uptime }: Status): HTMLElement {
  const away = [...sources, ...outputs].filter((part) => part.health !== 'up').map((part) => part.name);
  const waiting = outputs.some((output) => output.health !== 'up') ? ' Readings wait in the buffer.' : '';
  const [tone, text] = {
    green: ['good', 'Everything is working.'],
    amber: ['warn', `Not working: ${away.join(', ')}.${waiting}`],
    red: ['bad', sentence(`Readings are not being stored: ${buffer.problem}`)],
  }[health];
  return paragraph(`note ${tone}`, text, element('span', 'faint', ` Running for ${duration(uptime)}.`));
}

const column = (title: string, cards: HTMLElement[]): HTMLElement =>
  element(
    'section',
    {},
    heading(title),
    div('stack', ...cards, cards.length === 0 && div('card faint', 'None is configured.')),
  );

const milliseconds = (ms: number | undefined): string => (ms === undefined ? '–' : `${figure(ms, 3)} ms`);

const section = (title: string, heads: string[], rows: Child[][]): Child[] =>
  rows.length > 0 ? [heading(title), table(heads, rows, 'labelled')] : [];

async function network(): Promise<Child[]> {
  const [uplinks, peers, setAside] = await Promise.all([
    call<Uplink[]>('tidegate/uplinks', { quiet: true }),
    call<Peer[]>('tidegate/peers', { quiet: true }),
    call<SetAside[]>('tidegate/set-aside?limit=5', { quiet: true }),
  ]);
  return [
    ...section(
      'Uplinks',
      ['Uplink', 'State', 'Round trip', 'This month', 'Used by'],
      uplinks.map((it) => [
        `${it.name} (${it.interface ?? 'no interface'}${it.metered ? ', metered' : ''})`,
        state(it.state, TONES[it.state]),
        milliseconds(it.roundTrip),
        bytes(it.used) + (it.allowance ? ` of ${bytes(it.allowance)}` : ''),
        it.chosen.map(({ part }) => part).join(', '),
      ]),
    ),
    ...section(
      'Peers',
      ['Peer', 'Output', 'State', 'Connected', 'Failed', 'Time to connect'],
      peers.map((it) => [
        it.name,
        it.output,
        state(it.state, TONES[it.state]),
        count(it.successes),
        count(it.failures),
        milliseconds(it.connectMs),
      ]),
    ),
    ...section(
      'Set aside, as upstream would never take them',
      ['When', 'Reading', 'Output', 'Reason'],
      setAside.map((it) => [moment(it.time), String(it.id), it.output, it.reason]),
    ),
  ];
}

export function showOverview(view: HTMLElement, signal: AbortSignal): (status: Status) => Promise<void> {
  const [glance, ways, charts] = [div(''), div(''), div('')];
  fill(view, glance, ways, charts);
  return async (status) => {
    const columns = [
      column('Sources', status.sources.map(sourceCard)),
      column('Buffer', [bufferCard(status)]),
      column('Outputs', status.outputs.map(outputCard)),
    ];
    fill(glance, verdict(status), div('pipeline', ...columns));
    if (!charts.firstChild) showReadings(charts, signal);
    fill(ways, ...(await network()));
  };
}
