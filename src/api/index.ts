import type { Front } from '../gateway/gateway';

export const api: Front = {
  name: 'api',
  settings: ({ api }) => (api.enabled ? api : undefined),
  start: async (gateway, session) => (await import('./server')).serveApi(gateway, session),
};
