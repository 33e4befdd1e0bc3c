import type { Gateway } from '../gateway/gateway';
import { authorise } from '../http/access';
import { HttpError, serveHttp } from '../http/server';
import { formatAddress } from '../net/address';
import type { Session } from '../net/session';
import { ping, setAside } from './health';
import { history, rates } from './statistics';

type Route = (gateway: Gateway, query: URLSearchParams) => unknown;

/** Under `/foglamp` and `/fledge`. */
const FLEDGE_ROUTES: Record<string, Route> = {
  ping,
  statistics: (gateway) => gateway.statistics.list(),
  'statistics/history': history,
  'statistics/rate': rates,
};

const ROUTES = new Map<string, Route>([
  ...Object.entries(FLEDGE_ROUTES).flatMap(([path, route]) => [
    [`/foglamp/${path}`, route] as const,
    [`/fledge/${path}`, route] as const,
  ]),
  ['/tidegate/status', (gateway) => gateway.status()],
  ['/tidegate/set-aside', setAside],
  ['/tidegate/peers', (gateway) => gateway.peers.status()],
  ['/tidegate/uplinks', (gateway) => gateway.uplinks?.status() ?? []],
]);

export async function serveApi(gateway: Gateway, session: Session): Promise<void> {
  const { api } = gateway.configuration;
  const { address } = await serveHttp(session, api, (request, { pathname, searchParams }) => {
    authorise(request, api.password);
    const route = ROUTES.get(pathname.replace(/\/$/, ''));
    if (!route) throw new HttpError(404, 'there is no such route. Try /fledge/ping or /tidegate/status');
    if (request.method !== 'GET' && request.method !== 'HEAD')
      throw new HttpError(405, 'only GET is allowed', { Allow: 'GET, HEAD' });
    return route(gateway, searchParams);
  });
  session.log.info(`listening on ${formatAddress(address)}`);
}
