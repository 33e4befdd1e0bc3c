import type { TimeIndex } from '../buffer/time-index';
import type { JsonSchema } from '../config/option';
import type { Gateway } from '../gateway/gateway';
import type { Service } from '../gateway/service';
import type { Exchange } from '../http/server';
import type { Logins } from './logins';

/** One request, with all that a route may use. */
export interface Call extends Exchange {
  readonly gateway: Gateway;
  readonly service: Service | undefined;
  readonly index: TimeIndex;
  readonly logins: Logins;
  /** What stood in the braces of the route's path. */
  readonly names: Readonly<Record<string, string>>;
  /** Only the parameters that the route declares. */
  readonly query: URLSearchParams;
  /** It has been checked against the route's `body`. */
  readonly body: Readonly<Record<string, unknown>>;
}

/** The router, the access check and the OpenAPI description all come from this. */
export interface Route {
  /** By default GET. */
  readonly method?: 'POST' | 'PUT' | 'DELETE';
  /** Names are in braces. What is under /fledge answers under /foglamp too. */
  readonly path: string;
  readonly summary: string;
  /** `login` is for all that changes state or reveals traffic. By default a login is needed only off loopback. */
  readonly access?: 'anyone' | 'login';
  /** It may take long or hold much, so only a few like it run at once. */
  readonly heavy?: true;
  readonly query?: Readonly<Record<string, JsonSchema>>;
  readonly body?: JsonSchema;
  /** The schema of its JSON, or the media type of anything else. */
  readonly gives: JsonSchema | string;
  answer(call: Call): unknown;
}
