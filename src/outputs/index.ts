import type { PluginTable } from '../config/plugins';
import type { Output } from './output';

export const outputs: PluginTable<Output> = {
  mqtt: async () => (await import('./mqtt')).mqtt,
};
