import { call, repeat } from './client.js';
import { div, element, field, fill, paragraph, state, table, type Tone } from './dom.js';
import { moment } from './format.js';

type Entry = Record<'time' | 'level' | 'part' | 'message', string>;

const TONES: Partial<Record<string, Tone>> = { warn: 'warn', error: 'bad', fatal: 'bad' };
const REFRESH_MS = 2000;

export function showLog(view: HTMLElement, signal: AbortSignal): void {
  const [search, list] = [element('input', { type: 'search' }), div('')];
  let entries: Entry[] = [];
  const draw = (): void => {
    const wanted = search.value.toLowerCase();
    const rows = entries
      .filter(({ level, part, message }) => `${level} ${part} ${message}`.toLowerCase().includes(wanted))
      .map(({ time, level, part, message }) => [
        element('time', 'faint', moment(time)),
        state(level, TONES[level]),
        element('span', 'part', part),
        message,
      ]);
    fill(
      list,
      rows.length > 0 ? table(['Time', 'Level', 'Part', 'Message'], rows.reverse()) : div('card faint', 'Nothing.'),
    );
  };
  const update = async (): Promise<void> => {
    const now = await call<Entry[]>('tidegate/log', { quiet: true });
    // Drawing it anew would undo a selection that is about to be copied.
    if (JSON.stringify(now) === JSON.stringify(entries)) return;
    entries = now;
    draw();
  };
  search.oninput = draw;
  const about = paragraph('faint', 'The last 200 entries, newest first. The journal has more.');
  fill(view, div('stack', div('row', field('Only entries with', search)), list, about));
  // The page's own banner tells when the gateway cannot be asked.
  repeat(REFRESH_MS, signal, update, () => {});
}
