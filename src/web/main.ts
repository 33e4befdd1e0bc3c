import { showCertificates } from './certificates.js';
import { account, call, Refused, repeat } from './client.js';
import { element, fill } from './dom.js';
import { forgetDraft, mayDropDraft, showEditor } from './editor.js';
import { sentence } from './format.js';
import { showLog } from './log.js';
import { askToLogIn, logOut } from './login.js';
import { showOverview } from './overview.js';
import type { Status } from './status.js';
import { showTraffic } from './traffic.js';

/** Fills `view`, and works until `signal`. The result is given each new status. */
type Tab = (view: HTMLElement, signal: AbortSignal) => ((status: Status) => void | Promise<void>) | void;

const TABS: Record<string, Tab> = {
  Overview: showOverview,
  Log: showLog,
  Traffic: showTraffic,
  Certificates: showCertificates,
  Configuration: showEditor,
};

const STATUS_MS = 2000;
const STATUS_PATIENCE_MS = 15_000;

const [name, tabs, button, trouble, main] = ['name', 'tabs', 'account', 'trouble', 'view'].map(
  (id) => document.getElementById(id) as HTMLElement,
);

let current = new AbortController();
let asked = false;

function complain(message: string | undefined): void {
  trouble.hidden = message === undefined;
  trouble.textContent = message ?? '';
  document.body.classList.toggle('stale', message !== undefined);
}

async function readStatus(): Promise<Status> {
  try {
    return await call<Status>('tidegate/status', { quiet: true, signal: AbortSignal.timeout(STATUS_PATIENCE_MS) });
  } catch (error) {
    if (!(error instanceof Refused && error.status === 401)) throw error;
    // Once, so that the box stays away if it is sent away.
    if (!asked) void logIn();
    asked = true;
    throw new Error('Log in to see this gateway.', { cause: error });
  }
}

function show(): void {
  current.abort();
  const { signal } = (current = new AbortController());
  const link = (tab: string): string => `#${tab.toLowerCase()}`;
  const chosen = Object.keys(TABS).find((tab) => link(tab) === location.hash) ?? 'Overview';
  fill(
    tabs,
    ...Object.keys(TABS).map((tab) =>
      element('a', { href: link(tab), ariaCurrent: tab === chosen ? 'page' : null }, tab),
    ),
  );
  const view = element('div');
  fill(main, view);
  const follow = TABS[chosen](view, signal);
  const update = async (): Promise<void> => {
    const status = await readStatus();
    name.textContent = status.name;
    document.title = `${status.health === 'green' ? '' : '⚠ '}${status.name} · Tidegate`;
    complain(undefined);
    await follow?.(status);
  };
  repeat(STATUS_MS, signal, update, (message) => complain(sentence(message)));
}

async function logIn(): Promise<void> {
  if (!(await askToLogIn())) return;
  asked = false;
  show();
}

async function leave(): Promise<void> {
  if (!mayDropDraft()) return;
  await logOut();
  forgetDraft();
  location.hash = '';
  show();
}

account.ask = askToLogIn;
account.changed = () => {
  button.hidden = false;
  button.textContent = account.token ? 'Log out' : 'Log in';
};
button.onclick = () => void (account.token ? leave() : logIn());
account.changed();
addEventListener('hashchange', show);
show();
