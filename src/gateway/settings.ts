import { homedir, hostname } from 'node:os';
import { join } from 'node:path';
import { bufferOptions } from '../buffer/limits';
import { serverTls } from '../certificates/options';
import { pattern } from '../config/pattern';
import { boolean, choice, duration, group, integer, name, oneOrMore, path, size } from '../config/types';
import { pinOptions } from '../hardware/gpio/options';
import { LEVELS } from '../log/sink';
import { address, allow } from '../net/options';
import { demandSecretOffLoopback } from '../net/secret';
import { remoteOption } from '../remote/options';
import { policyOption, uplinksOption } from '../uplinks/options';
import { writeBackOption } from './write-options';

const enabled = boolean('False leaves it out').default(true);

const hostName = name('A host name').map((text) => {
  if (!/^[\w.-]+$/.test(text)) throw new Error(`expected a name such as gateway.example.com, not "${text}".`);
  return text.toLowerCase();
});

const api = group('The [page](page.md) and the [HTTP API](api.md)', {
  enabled,
  listen: address('Where to listen').default('127.0.0.1:8081'),
  password: name('Plain, or a hash from `tidegate passwd --print`. Needed off loopback, and to change anything')
    .secret()
    .optional(),
  private: boolean('Demands the password for reading on loopback too').default(false),
  hosts: oneOrMore('More names that it may be reached by', hostName, 64).optional(),
  tls: serverTls,
  allow,
}).map((values) => {
  if (values.enabled) demandSecretOffLoopback(values.listen, values.password, 'password');
  if (values.private && values.password === undefined) throw new Error('"private" needs a "password".');
  return values;
});

const consoleOptions = {
  path: path('A serial port to serve the console on').optional(),
  baud: integer('Its bits a second', { min: 50, max: 12_000_000 }).default(115_200),
  password: name('For that port: plain, or a hash from `tidegate passwd --print`').secret().optional(),
  idle: duration('Logs out after this long without a key', { min: '1s' }).default('10m'),
};

/** The top of a configuration, apart from its sources and outputs. */
export const gatewayOptions = {
  name: name("The gateway's name, used in topics. By default the host name").optional(),
  dataDir: path(
    'Where the buffer is kept. By default `/var/lib/tidegate` for root, else `~/.local/state/tidegate`',
  ).optional(),
  logLevel: choice('The least serious messages that are logged', LEVELS).default('info'),
  api: api.default({}),
  buffer: group('The limits of the buffer', bufferOptions).default({}),
  console: group('The serial console', consoleOptions, 'path').default({}),
  dump: group(
    'The packet dumper',
    {
      keep: size('How much recent traffic to keep in memory', { min: '16kB', max: '64MB' }).optional(),
    },
    'keep',
  ).default({}),
  remote: remoteOption,
  writeBack: writeBackOption,
  uplinks: uplinksOption,
  policy: policyOption,
  led: group('A light that shows the health', pinOptions, 'pin').optional(),
};

export const sourceOptions = {
  enabled,
  asset: name("The asset name of its readings. By default the source's name").optional(),
};

export const outputOptions = {
  enabled,
  asset: pattern('Sends only readings of these assets').optional(),
};

/** For outputs that send from the buffer. */
export const deliveryOptions = {
  backlog: choice('With `live-first`, a backlog [waits for an unmetered uplink](network.md#live-first)', [
    'in-order',
    'live-first',
  ]).default('in-order'),
  uplinks: boolean("False leaves its connections to the system's routes, as for a VPN").default(true),
};

export const filterOptions = {
  enabled,
  asset: pattern('Applies only to these assets. Others pass untouched').optional(),
};

export const DEFAULT_FORMAT = 'text';

export const defaultName = (): string => hostname();

/** systemd names the unit's StateDirectory in the environment. */
export function defaultDataDir(): string {
  const { STATE_DIRECTORY, XDG_STATE_HOME } = process.env;
  if (STATE_DIRECTORY) return STATE_DIRECTORY.split(':')[0];
  return process.getuid?.() === 0
    ? '/var/lib/tidegate'
    : join(XDG_STATE_HOME || join(homedir(), '.local/state'), 'tidegate');
}
