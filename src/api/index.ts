import type { Front } from '../gateway/fronts';
import type { Gateway } from '../gateway/gateway';

export const api: Front<Gateway> = {
  name: 'api',
  settings: ({ configuration: { api } }) => (api.enabled ? api : undefined),
  start: async (gateway, session) => (await import('./server')).serveApi(gateway, session),
};
