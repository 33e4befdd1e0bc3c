import { Network } from './network';
import { type Router, Routing } from './router';
import type { Session } from './session';

/** The same session, with its connections going by the uplinks. `move` is called when a better one is back. */
export function routed(session: Session, router: Router | undefined, move: () => void): Session {
  const { scope, net } = session;
  return router
    ? { ...session, net: new Network(scope, net.tap, net.part, new Routing(router, scope, false, move)) }
    : session;
}
