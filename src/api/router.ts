import { TimeIndex } from '../buffer/time-index';
import type { Configuration } from '../gateway/configuration';
import type { Gateway } from '../gateway/gateway';
import type { Service } from '../gateway/service';
import { BodyReader } from '../http/body';
import { type Exchange, HttpError } from '../http/server';
import type { Session } from '../net/session';
import { refuseForeign } from './hosts';
import { Logins } from './logins';
import { isPageFile, servePage } from './page';
import type { Call, Route } from './route';
import { ROUTES } from './routes';
import { demand } from './schema';

/** Before a login, and after. */
const [SMALL_BODY, LARGE_BODY] = [4 * 1024, 2 * 1024 * 1024];
const [MOST_HEAVY, MOST_WAITING] = [4, 128];

/** What stands in the braces, if the path fits. */
function fit({ path }: Route, segments: readonly string[]): Call['names'] | undefined {
  const parts = path.slice(1).split('/');
  if (parts.length !== segments.length) return undefined;
  const names: Record<string, string> = {};
  for (const [at, part] of parts.entries()) {
    if (part.startsWith('{')) names[part.slice(1, -1)] = segments[at];
    else if (part !== segments[at]) return undefined;
  }
  return names;
}

function find(method: string, pathname: string): [Route, Call['names']] {
  let segments: string[];
  try {
    const path = pathname.replace(/^\/foglamp\//, '/fledge/').replace(/\/$/, '');
    segments = path.slice(1).split('/').map(decodeURIComponent);
  } catch {
    throw new HttpError(400, 'the path is not valid. Write a % in a name as %25');
  }
  const fitting = ROUTES.flatMap((route) => {
    const names = fit(route, segments);
    return names ? [[route, names] as [Route, Call['names']]] : [];
  });
  if (fitting.length === 0) throw new HttpError(404, 'there is no such route. /openapi.json lists them');
  const found = fitting.find(([route]) => (route.method ?? 'GET') === (method === 'HEAD' ? 'GET' : method));
  if (found) return found;
  const allowed = [...new Set(fitting.map(([route]) => route.method ?? 'GET, HEAD'))].join(', ');
  throw new HttpError(405, `this route takes only ${allowed}`, { Allow: allowed });
}

function parseBody(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    // The parser's own complaint quotes the text, which may be a password.
    throw new HttpError(400, 'the body is not JSON');
  }
}

/** Takes a request through the checks to its route. */
export class Router {
  private readonly logins: Logins;
  private readonly index: TimeIndex;
  /** Apart, so that strangers cannot use up the room. Small ones are bounded by the number of connections. */
  private readonly bodies = new BodyReader(LARGE_BODY);
  private heavy = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly gateway: Gateway,
    private readonly service: Service | undefined,
    api: Configuration['api'],
    session: Session,
  ) {
    this.logins = new Logins(api, session);
    this.index = new TimeIndex(() => gateway.history(), session.scope);
  }

  async answer(exchange: Exchange): Promise<unknown> {
    const { gateway, service, logins, index } = this;
    const { request, url } = exchange;
    const { method = '' } = request;
    refuseForeign(request, gateway.configuration);
    if (['GET', 'HEAD'].includes(method) && isPageFile(url.pathname)) return servePage(exchange);
    const [route, names] = find(method, url.pathname);
    await logins.admit(exchange, route.access);
    const query = new URLSearchParams([...url.searchParams].filter(([name]) => Object.hasOwn(route.query ?? {}, name)));
    const run = (body: unknown): Promise<unknown> => {
      if (route.body) demand(route.body, body);
      const call = { ...exchange, gateway, service, logins, index, names, query, body } as Call;
      return route.heavy ? this.inTurn(() => route.answer(call)) : Promise.resolve(route.answer(call));
    };
    if (!route.body) return run({});
    const reader = route.access === 'login' ? this.bodies : new BodyReader(SMALL_BODY);
    return reader.read(request, (bytes) => run(parseBody(bytes)));
  }

  private async inTurn(work: () => unknown): Promise<unknown> {
    if (this.waiting.length >= MOST_WAITING)
      throw new HttpError(503, 'too much is being asked', { 'Retry-After': '5' });
    if (this.heavy < MOST_HEAVY) this.heavy++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.heavy--;
    }
  }
}
