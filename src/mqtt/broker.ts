import { clientTls } from '../certificates/options';
import type { Option, Values } from '../config/option';
import { choice, duration, name, string } from '../config/types';
import { type Address, credentialsOf } from '../net/address';
import { address, allow } from '../net/options';
import { demandSecretOffLoopback } from '../net/secret';

/** Where a broker is and how to reach it. */
export interface Endpoint {
  readonly address: Address;
  readonly secure: boolean;
  /** The path and query, for MQTT over WebSocket. */
  readonly webSocketPath?: string;
  readonly username?: string;
  readonly password?: string;
}

const PORTS: Partial<Record<string, number>> = {
  mqtt: 1883,
  tcp: 1883,
  mqtts: 8883,
  ssl: 8883,
  tls: 8883,
  ws: 80,
  wss: 443,
};

/** The text is never quoted back, as it may hold a password. */
export function parseBrokerUrl(text: string): Endpoint {
  const url = URL.parse(text.trim());
  const scheme = url?.protocol.slice(0, -1) ?? '';
  const port = Object.hasOwn(PORTS, scheme) ? PORTS[scheme] : undefined;
  // An @ after the host means that a / or # in the password has cut the host short.
  if (!url || port === undefined || url.hostname === '' || (url.pathname + url.hash).includes('@')) {
    throw new Error('expected a URL such as mqtt://host:1883, mqtts://host, ws://host/mqtt or wss://host/mqtt.');
  }
  return {
    address: { host: url.hostname.replace(/^\[|\]$/g, ''), port: url.port === '' ? port : Number(url.port) },
    secure: port === 8883 || port === 443,
    webSocketPath: scheme.startsWith('ws') ? url.pathname + url.search : undefined,
    ...credentialsOf(url),
  };
}

export const brokerOptions = {
  username: string('User name').optional(),
  password: string('Password').secret().optional(),
  clientId: name(
    'By default it is made from the machine, `dataDir` and the names of the gateway and the part',
  ).optional(),
  version: choice('`auto` tries 5, then 3.1.1. Only with 5 can a broker say that it refused a message', [
    'auto',
    '5',
    '3.1.1',
  ]).default('auto'),
  tls: clientTls,
  keepalive: duration('Silence after which the broker is pinged', { min: '1s', max: '18h' }).default('15s'),
  timeout: duration('How long the broker may owe an answer before the link counts as dead', { min: '1s' }).default(
    '10s',
  ),
};

export type BrokerSettings = Values<typeof brokerOptions>;

export const brokerUrl = (description: string): Option<Endpoint | 'embedded'> =>
  string(description).map((text) => (text === 'embedded' ? text : parseBrokerUrl(text)), 'URL');

export const embeddedOptions = {
  listen: address('Where the embedded broker listens. Off loopback it needs `username` and `password`').default(
    '127.0.0.1:1883',
  ),
  allow,
};

export function checkBroker(
  urls: readonly (Endpoint | 'embedded')[],
  {
    tls,
    username,
    password,
    version,
    listen,
    allow,
  }: Omit<BrokerSettings, 'clientId'> & Partial<Values<typeof embeddedOptions>>,
): void {
  const remote = urls.filter((each) => each !== 'embedded');
  if (tls && !remote.some(({ secure }) => secure))
    throw new Error('"tls" is set, so the URL must start with mqtts:// or wss://.');
  if (password !== undefined && username === undefined && urls.some((each) => each === 'embedded' || !each.username))
    throw new Error('a "password" needs a "username".');
  if (remote.length === urls.length) {
    if (allow) throw new Error('"allow" is for the embedded broker.');
    return;
  }
  if (urls.length > 1) throw new Error('the embedded broker cannot be one of a list.');
  if (version === '5') throw new Error('the embedded broker speaks only MQTT 3.1.1.');
  if (listen) demandSecretOffLoopback(listen, password, 'password');
}
