import { element, messageOf } from './dom.js';

const TOKEN = 'tidegate-token';
/** The gateway cuts off anything slower, unless it is a download that goes on. */
const PATIENCE_MS = 65_000;

export class Refused extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The login lasts as long as this tab. It is no cookie, so no other site can have it sent. */
export const account = {
  /** Resolves with whether someone has logged in. */
  ask: (): Promise<boolean> => Promise.resolve(false),
  changed: (): void => {},
  get token(): string | null {
    return sessionStorage.getItem(TOKEN);
  },
  set token(token) {
    if (token === null) sessionStorage.removeItem(TOKEN);
    else sessionStorage.setItem(TOKEN, token);
    this.changed();
  },
};

interface Options {
  readonly method?: string;
  readonly body?: object;
  /** A 401 is final. Otherwise the password is asked for, and the request sent again. */
  readonly quiet?: boolean;
  readonly signal?: AbortSignal | null;
}

async function request(path: string, options: Options = {}): Promise<Response> {
  const { body, method = body ? 'POST' : 'GET', quiet, signal = AbortSignal.timeout(PATIENCE_MS) } = options;
  const { token } = account;
  const headers: Record<string, string> = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { method, headers, signal, body: JSON.stringify(body) }).catch(() => {
    throw new Error('The gateway does not answer.');
  });
  if (response.ok) return response;
  if (response.status === 401) {
    if (token && token === account.token) account.token = null;
    if (token || (!quiet && (await account.ask()))) return request(path, options);
  }
  const { message } = (await response.json().catch(() => ({}))) as { message?: string };
  throw new Refused(
    response.status,
    response.status === 401 && !quiet ? 'This needs a login.' : (message ?? response.statusText),
  );
}

export const call = async <T = { message: string }>(path: string, options?: Options): Promise<T> =>
  (await request(path, options)).json() as Promise<T>;

export async function download(path: string, name: string): Promise<void> {
  const href = URL.createObjectURL(await (await request(path, { signal: null })).blob());
  element('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * Repeats `work` while the page can be seen, until `signal`. A slow answer earns a long pause, so that an open page
 * takes little of a small board. The result does it again at once.
 */
export function repeat(
  ms: number,
  signal: AbortSignal,
  work: () => Promise<void>,
  failed: (message: string) => void,
): () => void {
  let [timer, busy, again] = [0, false, false];
  const run = async (): Promise<void> => {
    clearTimeout(timer);
    again = busy;
    if (signal.aborted || document.hidden || busy) return;
    const began = performance.now();
    let pause = ms;
    busy = true;
    try {
      await work();
      pause = Math.max(ms, 10 * (performance.now() - began));
    } catch (error) {
      if (!signal.aborted) failed(messageOf(error));
    }
    busy = false;
    timer = setTimeout(now, again ? 0 : pause);
  };
  const now = (): void => void run();
  document.addEventListener('visibilitychange', now, { signal });
  now();
  return now;
}
