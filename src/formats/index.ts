import type { PluginTable } from '../config/plugins';
import type { Format } from './format';

export const formats: PluginTable<Format> = {
  text: async () => (await import('./text')).text,
  csv: async () => (await import('./csv')).csv,
  json: async () => (await import('./json')).json,
  'key-value': async () => (await import('./key-value')).keyValue,
  nmea: async () => (await import('./nmea')).nmea,
  vedirect: async () => (await import('./vedirect')).vedirect,
  binary: async () => (await import('./binary')).binary,
};
