import type net from 'node:net';
import type { Scope } from '../loop/scope';
import type { HostPort } from './address';
import type { Resolver } from './dial';
import type { Intent } from './intent';
import type { Socket } from './socket';
import type { Tuning } from './tuning';

/** A failure that is not the other end's fault. */
export class UplinkDown extends Error {}

/** The uplink that a connection went out by. */
export interface Route {
  readonly uplink: string;
  readonly metered: boolean;
  readonly tuning: Tuning;
  /** TCP got through and TLS did not, as behind a captive portal or a wrong MTU. */
  failed(): void;
  /** Has the socket counted, and reset if the uplink goes. */
  carry(socket: Socket): void;
  /** Calls `move` once an uplink that the policy prefers, and that was out of use, has proved to work. */
  awaitBetter(scope: Scope, move: (reason: string) => void): void;
}

export interface Plan {
  /** The uplink that would be tried first. */
  readonly first: string | undefined;
  /** Closing `attempt` gives up. There is no route to a neighbour that no uplink leads to. */
  dial(attempt: Scope, resolver: Resolver): Promise<{ raw: net.Socket; route?: Route }>;
}

export interface PlanRequest {
  readonly part: string;
  readonly destination: HostPort;
  readonly intent: Intent;
  /** Uplinks on which a connection to there is idle. */
  readonly connected: readonly string[];
  /** If given, only uplinks of this kind will do. */
  readonly metered?: boolean;
  /** Whatever the policy says. */
  readonly unmeteredFirst?: boolean;
}

/** Chooses uplinks for connections that state an intent. */
export interface Router {
  plan(request: PlanRequest): Plan;
}

/** One session's use of a router. */
export class Routing {
  /** That of its latest connection. */
  route: Route | undefined;
  private watching: Scope | undefined;

  constructor(
    private readonly router: Router,
    private readonly scope: Scope,
    /** The session prefers unmetered uplinks, and keeps to the kind that its first connection got. */
    private readonly liveFirst: boolean,
    private readonly move?: (reason: string) => void,
  ) {}

  plan(request: PlanRequest): Plan {
    return this.router.plan(
      this.liveFirst ? { ...request, metered: this.route?.metered, unmeteredFirst: true } : request,
    );
  }

  took(route: Route): void {
    this.route = route;
    void this.watching?.close();
    if (this.move) route.awaitBetter((this.watching = this.scope.child()), this.move);
  }
}
