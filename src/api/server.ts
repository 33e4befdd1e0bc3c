import type { Gateway } from '../gateway/gateway';
import type { Service } from '../gateway/service';
import { type Exchange, serveHttp } from '../http/server';
import { formatAddress } from '../net/address';
import type { Session } from '../net/session';

/** The routes are loaded when the first request comes. */
export async function serveApi(gateway: Gateway, service: Service | undefined, session: Session): Promise<void> {
  const { api } = gateway.configuration;
  let router: Promise<{ answer(exchange: Exchange): Promise<unknown> }> | undefined;
  const { address } = await serveHttp(session, api, async (exchange) => {
    router ??= import('./router').then(({ Router }) => new Router(gateway, service, api, session));
    return (await router).answer(exchange);
  });
  session.log.info(`listening on ${'path' in address ? '' : `http${api.tls ? 's' : ''}://`}${formatAddress(address)}`);
}
