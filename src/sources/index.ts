import type { PluginTable } from '../config/plugins';
import type { Source } from './source';

export const sources: PluginTable<Source> = {
  serial: async () => (await import('./serial')).serial,
  tcp: async () => (await import('./tcp')).tcp,
  udp: async () => (await import('./udp')).udp,
  gpio: async () => (await import('./gpio')).gpio,
  http: async () => (await import('./http')).http,
  opcua: async () => (await import('./opcua')).opcua,
  modbus: async () => (await import('./modbus')).modbus,
  mqtt: async () => (await import('./mqtt')).mqtt,
  system: async () => (await import('./system')).system,
};
