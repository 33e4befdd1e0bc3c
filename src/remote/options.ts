import { reportAt, type Values } from '../config/option';
import { boolean, duration, group, list, name, named, string } from '../config/types';
import { brokerOptions, checkBroker, parseBrokerUrl } from '../mqtt/broker';
import { type Address, type HostPort, parseAddress } from '../net/address';
import { entriesOf } from '../config/node';
import { suggest } from '../config/suggest';
import { checkName, checkWord } from './name';

const BUILT_IN = ['console', 'api', 'opcua'] as const;
export type Target = (typeof BUILT_IN)[number] | Address;

/** 32 bytes leave the last of 43 characters two bits short. */
export const PUBLIC_KEY = /^tg1[\w-]{42}[AEIMQUYcgkosw048]$/;
/** RFC 8489, 18.6. */
const STUN_PORT = 3478;

const publicKey = string('A public key').map((text) => {
  // It is not quoted back, in case it is the private one.
  if (!PUBLIC_KEY.test(text.trim())) throw new Error('expected the line that "tidegate id" prints on that machine.');
  return text.trim();
}, 'key');

const target = name('`console`, `api`, `opcua`, or an address that this machine can reach').map((text): Target => {
  const builtIn = BUILT_IN.find((word) => word === text.trim());
  if (!builtIn && /^[a-z]+$/i.test(text)) throw new Error(`"${text}" is no HOST:PORT. ${suggest(text, BUILT_IN)}`);
  return builtIn ?? parseAddress(text.trim());
});

const stunServer = (text: string): HostPort => {
  const address = parseAddress(text.trim().replace(/^stun:(\/\/)?(?!\d+$)/, ''), STUN_PORT);
  if ('path' in address) throw new Error('expected HOST or HOST:PORT.');
  return address;
};

/** Checks the names that the user has chosen, each at its own line. */
const checkingNames =
  <T>(check: (name: string) => unknown) =>
  (values: T, node: Parameters<typeof entriesOf>[0]): T => {
    for (const [key, child] of entriesOf(node)) reportAt(child, () => check(key));
    return values;
  };

const { username, password, version, tls, keepalive, timeout } = brokerOptions;

/** What an endpoint needs, whether it is a gateway's or a program's. */
export const endpointOptions = {
  broker: string('The MQTT broker that both ends use').map(parseBrokerUrl, 'URL'),
  domain: name('The part of an address after the @, the same at both ends').map(checkWord).default('local'),
  peers: named('The public key of each endpoint that may call or be called', publicKey, 1000)
    .map(checkingNames<Map<string, string>>(checkName))
    .default({}),
  direct: boolean('False always relays through the broker').default(true),
  stun: name('A STUN server, for a direct path through NATs. There is no default')
    .map(stunServer, 'HOST[:PORT]')
    .optional(),
  compress: boolean('Compresses streams, if either end asks for it').default(false),
  patience: duration('How long streams outlast the loss of every path', { min: '1s', max: '24h' }).default('5m'),
  username,
  password,
  version,
  tls,
  keepalive: keepalive.default('60s'),
  timeout,
};

export type EndpointSettings = Values<typeof endpointOptions>;

export const checkEndpoint = (settings: EndpointSettings): void => checkBroker([settings.broker], settings);

const service = group(
  'A service',
  { to: target, peers: list('Only these peers may use it', name('A name'), { min: 1 }).optional() },
  'to',
);
const services = named('What the peers may reach, each under a name. A lone value stands for `to`', service, 64);

const remoteOptions = {
  ...endpointOptions,
  services: services.map(checkingNames<ReturnType<typeof services.parse>>(checkWord)).default({}),
};

export const remoteOption = group('[Access by name](remote.md), through an MQTT broker', remoteOptions)
  .map((settings) => (checkEndpoint(settings), settings))
  .optional();
