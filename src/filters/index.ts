import type { PluginTable } from '../config/plugins';
import type { Filter } from './filter';

export const filters: PluginTable<Filter> = {
  conformance: async () => (await import('./conformance')).conformance,
  partition: async () => (await import('./partition')).partition,
  scale: async () => (await import('./scale')).scale,
};
