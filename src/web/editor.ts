import { call, Refused } from './client.js';
import { div, element, field, fill, heading, messageOf, Notice, offer, paragraph } from './dom.js';
import { moment, readings, sentence } from './format.js';
import { partChoices, type Status } from './status.js';

interface Opened {
  text: string;
  version: string;
  file: string;
  editedIn?: string;
}

interface Saved {
  savedIn: string;
  restartsApi: boolean;
}

type Shown = Record<'asset' | 'timestamp' | 'datapoints', string>[];

const PATH = 'tidegate/configuration';
const SECRETS = 'A secret is shown as <secret-1>. Leave that to keep it, or type a new one.';

/** An edit outlasts a visit to another tab. */
let draft: { opened: Opened; text: string } | undefined;

const isChanged = (): boolean => draft !== undefined && draft.text !== draft.opened.text;
export const forgetDraft = (): void => (draft = undefined);
export const mayDropDraft = (): boolean => !isChanged() || confirm('Drop your changes to the configuration?');

async function put(text: string, opened: Opened): Promise<Saved> {
  const send = (version: string): Promise<Saved> => call<Saved>(PATH, { method: 'PUT', body: { text, version } });
  try {
    return await send(opened.version);
  } catch (error) {
    // A restart gives the same text a new version.
    const now = error instanceof Refused && error.status === 409 ? await call<Opened>(PATH) : undefined;
    if (now?.text !== opened.text) throw error;
    return send(now.version);
  }
}

addEventListener('beforeunload', (event) => {
  if (isChanged()) event.preventDefault();
});

const listing = (title: string, shown: Shown): HTMLElement =>
  div(
    '',
    heading(`${title}: ${readings(shown.length)}`),
    div(
      'card lines mono',
      ...shown
        .map((it) => paragraph('', element('span', 'faint', `${moment(it.timestamp)} ${it.asset} `), it.datapoints))
        .reverse(),
    ),
  );

export function showEditor(view: HTMLElement): (status: Status) => void {
  const area = element('textarea', {
    spellcheck: false,
    autocapitalize: 'off',
    wrap: 'off',
    ariaLabel: 'Configuration',
  });
  const [numbers, part] = [element('pre', { ariaHidden: 'true' }), element('select')];
  const [notice, about, trial, body] = [new Notice(), paragraph('faint'), div('pair'), div('stack')];

  const edited = (): void => {
    if (draft) draft.text = area.value;
    numbers.textContent = area.value
      .split('\n')
      .map((_, at) => at + 1)
      .join('\n');
  };
  const open = async (): Promise<void> => {
    if (!isChanged()) {
      const opened = await call<Opened>(PATH);
      draft = { opened, text: opened.text };
    }
    const { opened, text } = draft as NonNullable<typeof draft>;
    const kept = opened.editedIn
      ? `, which cannot be written. Changes are kept in ${opened.editedIn} until that file is changed`
      : '';
    fill(about, `This is ${opened.file}${kept}. ${SECRETS}`);
    area.value = text;
    body.hidden = false;
    edited();
  };
  /** For work that ends by opening the text anew, which would lose what was typed meanwhile. */
  const locking = (work: () => Promise<string | void>) => (): Promise<string | void> => {
    area.readOnly = true;
    return work().finally(() => {
      area.readOnly = false;
      body.hidden = draft === undefined;
    });
  };
  const check = async (): Promise<string> => (await call(`${PATH}/check`, { body: { text: area.value } })).message;
  const save = async (): Promise<string> => {
    const { savedIn, restartsApi } = await put(area.value, draft?.opened as Opened);
    forgetDraft();
    if (restartsApi)
      return `Saved in ${savedIn}. The page's own settings have changed: open it again, at its new address if it has one.`;
    await open();
    return `Saved in ${savedIn}, and running.`;
  };
  const preview = async (): Promise<string> => {
    fill(trial);
    const { before, after, losses } = await call<{ before: Shown; after: Shown; losses: string[] }>(`${PATH}/preview`, {
      body: { text: area.value, part: part.value },
    });
    if (before.length === 0) return 'It has had no readings to try the filters on.';
    fill(trial, listing('Before the filters', before), listing('After', after));
    return losses.join('\n');
  };
  const reload = async (): Promise<string | void> => {
    if (!mayDropDraft()) return;
    const { message } = await call(`${PATH}/reload`, { method: 'POST' });
    forgetDraft();
    await open();
    return message;
  };

  area.oninput = edited;
  area.onscroll = () => (numbers.scrollTop = area.scrollTop);
  const buttons = div(
    'row',
    notice.button('Save and reload', locking(save), 'primary'),
    notice.button('Check', check),
    notice.button('Reload the file', locking(reload)),
    div('row push', field('Filters of', part), notice.button('Preview', preview)),
  );
  body.hidden = true;
  fill(body, about, div('card editor', numbers, area), buttons);
  fill(view, div('stack', body, notice.element, trial));
  open().catch((error) => notice.tell(sentence(messageOf(error)), 'warn'));
  return (status) => {
    offer(part, partChoices(status));
  };
}
