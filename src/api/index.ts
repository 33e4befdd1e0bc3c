import type { Front } from '../gateway/fronts';
import type { Gateway } from '../gateway/gateway';
import type { Service } from '../gateway/service';

/** A gateway that is embedded in a program has no service, and its configuration is not the API's to change. */
export const api = (service?: Service): Front<Gateway> => ({
  name: 'api',
  settings: ({ configuration: { api } }) => (api.enabled ? api : undefined),
  start: async (gateway, session) => (await import('./server')).serveApi(gateway, service, session),
});
