import { hostname, networkInterfaces } from 'node:os';
import type { Gateway } from '../gateway/gateway';
import type { SetAside } from '../gateway/output-runner';
import { version } from '../config/version';
import { limitParameter } from './query';

const MOST_REPLY_CHARACTERS = 4 * 1024 * 1024;

export function ping(gateway: Gateway): unknown {
  const { name, uptime, health, sources, outputs, buffer } = gateway.status();
  const count = new Map(
    gateway.statistics.list(['READINGS', 'Readings Sent', 'PURGED']).map(({ key, value }) => [key, value]),
  );
  return {
    uptime,
    dataRead: count.get('READINGS'),
    dataSent: count.get('Readings Sent'),
    dataPurged: count.get('PURGED'),
    authenticationOptional: gateway.configuration.api.password === undefined,
    serviceName: name,
    hostName: hostname(),
    ipAddresses: Object.values(networkInterfaces()).flatMap((all = []) =>
      all.filter(({ internal }) => !internal).map(({ address }) => address),
    ),
    health,
    safeMode: false,
    version,
    alerts: [...sources, ...outputs, buffer].filter(({ problem }) => problem !== undefined).length,
  };
}

export function setAside(gateway: Gateway, query: URLSearchParams): SetAside[] {
  const limit = limitParameter(query) ?? 20;
  const entries: SetAside[] = [];
  let characters = 0;
  for (const entry of gateway.setAside()) {
    if (entries.length >= limit || characters > MOST_REPLY_CHARACTERS) break;
    entries.push(entry);
    characters += entry.reading.length + entry.reason.length;
  }
  return entries;
}
