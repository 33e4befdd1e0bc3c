import type { PluginTable } from '../config/plugins';
import type { LiveOutput, Output } from './output';

export const outputs: PluginTable<Output | LiveOutput> = {
  gpio: async () => (await import('./gpio')).gpio,
  http: async () => (await import('./http')).http,
  mqtt: async () => (await import('./mqtt')).mqtt,
  opcua: async () => (await import('./opcua')).opcua,
  'opcua-write': async () => (await import('./opcua-write')).opcuaWrite,
};
