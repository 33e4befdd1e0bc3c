import { hostname, networkInterfaces } from 'node:os';
import type { SetAside } from '../gateway/output-runner';
import { version } from '../config/version';
import { LEVELS } from '../log/sink';
import { formatTime } from '../reading/time';
import { readingIsOpen } from './logins';
import { limitParameter } from './query';
import type { Call, Route } from './route';
import { arrayOf, BOOLEAN, described, NUMBER, object, TEXT, WHOLE, words } from './schema';

const MOST_REPLY_CHARACTERS = 4 * 1024 * 1024;

function ping({ gateway }: Call): unknown {
  const { name, uptime, health, sources, outputs, buffer } = gateway.status();
  const count = new Map(
    gateway.statistics.list(['READINGS', 'Readings Sent', 'PURGED']).map(({ key, value }) => [key, value]),
  );
  return {
    uptime,
    dataRead: count.get('READINGS'),
    dataSent: count.get('Readings Sent'),
    dataPurged: count.get('PURGED'),
    authenticationOptional: readingIsOpen(gateway.configuration.api),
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

function setAside({ gateway, query }: Call): SetAside[] {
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

const HEALTH = words('green', 'amber', 'red');

const PART = {
  name: TEXT,
  type: TEXT,
  health: words('starting', 'up', 'down'),
  'problem?': TEXT,
  'lastProblem?': object({ text: TEXT, ago: described('Seconds', WHOLE) }),
  readings: WHOLE,
  rate: described('Readings a second', NUMBER),
};

export const healthRoutes: Route[] = [
  {
    path: '/fledge/ping',
    summary: 'Uptime, totals and health.',
    gives: object({
      uptime: WHOLE,
      dataRead: WHOLE,
      dataSent: WHOLE,
      dataPurged: WHOLE,
      authenticationOptional: BOOLEAN,
      serviceName: TEXT,
      hostName: TEXT,
      ipAddresses: arrayOf(TEXT),
      health: HEALTH,
      safeMode: BOOLEAN,
      version: TEXT,
      alerts: WHOLE,
    }),
    answer: ping,
  },
  {
    path: '/tidegate/status',
    summary: 'The health and rate of each part, the backlogs, and the size of the buffer.',
    gives: object({
      name: TEXT,
      uptime: WHOLE,
      health: HEALTH,
      sources: arrayOf(object({ ...PART, 'lastDiscard?': TEXT, 'silentFor?': described('Seconds', WHOLE) })),
      outputs: arrayOf(
        object({
          ...PART,
          backlog: WHOLE,
          'drainsIn?': described('Seconds until the backlog is gone, at the present rate', WHOLE),
          'fullIn?': described('Seconds until the backlog fills the buffer', WHOLE),
        }),
      ),
      buffer: object({ readings: WHOLE, bytes: WHOLE, maxSize: NUMBER, 'problem?': TEXT }),
    }),
    answer: ({ gateway }) => gateway.status(),
  },
  {
    path: '/tidegate/peers',
    summary: "The record of each output's upstreams.",
    gives: arrayOf(
      object({
        output: TEXT,
        name: TEXT,
        state: TEXT,
        successes: WHOLE,
        failures: WHOLE,
        'connectMs?': NUMBER,
        'untriedFor?': described('Seconds', WHOLE),
      }),
    ),
    answer: ({ gateway }) => gateway.peers.status(),
  },
  {
    path: '/tidegate/uplinks',
    summary: 'The state and usage of each uplink.',
    gives: arrayOf(
      object({
        name: TEXT,
        state: TEXT,
        'interface?': TEXT,
        metered: BOOLEAN,
        'roundTrip?': described('Milliseconds', NUMBER),
        'rate?': described('Bytes a second', NUMBER),
        used: described('Bytes this month', NUMBER),
        own: described("The gateway's share of them", NUMBER),
        'allowance?': NUMBER,
        chosen: arrayOf(object({ part: TEXT, reason: TEXT })),
      }),
    ),
    answer: ({ gateway }) => gateway.uplinks?.status() ?? [],
  },
  {
    path: '/tidegate/set-aside',
    summary: 'Readings that upstream would never take, newest first.',
    query: { limit: described('By default 20', WHOLE) },
    gives: arrayOf(object({ time: TEXT, id: WHOLE, output: TEXT, reason: TEXT, reading: TEXT })),
    answer: setAside,
  },
  {
    path: '/tidegate/log',
    summary: 'The last 200 entries of the log, oldest first.',
    gives: arrayOf(object({ time: TEXT, level: words(...LEVELS), part: TEXT, message: TEXT })),
    answer: ({ gateway }) => gateway.runtime.logs.tail.map((entry) => ({ ...entry, time: formatTime(entry.time) })),
  },
];
