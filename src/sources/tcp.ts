import type { Values } from '../config/option';
import { duration, integer, string } from '../config/types';
import type { Decoder } from '../formats/format';
import type { Cancel, Scope } from '../loop/scope';
import { type Address, formatAddress, parseAddress } from '../net/address';
import { allowOnly, demandAllowOffLoopback } from '../net/allow';
import { address, allow } from '../net/options';
import type { Session } from '../net/session';
import type { Socket } from '../net/socket';
import type { Tuning } from '../net/tuning';
import { settledFeed } from './settle';
import { defineSource, type Intake } from './source';

/** The port is the one registered for NMEA 0183. */
const DEFAULT_LISTEN = '127.0.0.1:10110';
const DEFAULT_CONNECTIONS = 16;
const DIALLED_SETTLE_MS = 10_000;
const PROBES = 3;

const url = string('Dials this, as `tcp://HOST:PORT`').map((text): Address => {
  const hostPort = /^tcp:\/\/([^/@]+:\d+)\/?$/i.exec(text.trim())?.[1];
  if (hostPort === undefined) throw new Error('expected tcp://HOST:PORT, such as tcp://192.168.1.50:4001.');
  return parseAddress(hostPort);
}, 'URL');

const options = {
  url: url.optional(),
  listen: address(`Where to listen, if there is no \`url\`. By default \`${DEFAULT_LISTEN}\``).optional(),
  allow,
  maxConnections: integer(`Further ones are closed as they come. By default ${DEFAULT_CONNECTIONS}`, {
    min: 1,
    max: 256,
  }).optional(),
  keepalive: duration('A peer that has vanished is noticed in about this time', { min: '4s', max: '2h' }).default(
    '30s',
  ),
  idle: duration('Closes a connection that has sent nothing for this long', { min: '100ms' }).optional(),
  settle: duration(
    'The first line is trusted only if it follows this much silence. By default `10s` with `url`, and otherwise `0s`',
  ).optional(),
};

type Settings = Values<typeof options>;

/** Half of the time is silence, and the rest is probes. */
const probing = (ms: number): Tuning => ({ keepalive: { delay: ms / 2, interval: ms / 2 / PROBES, count: PROBES } });

/** Decodes all that a connection sends. Resolves when it has closed: with the cause, unless that was orderly. */
async function receive(
  socket: Socket,
  decoder: Decoder,
  owner: Scope,
  { settle, idle }: { settle: number; idle: number | undefined },
): Promise<Error | undefined> {
  const scope = owner.child();
  const feed = settledFeed(decoder, scope, settle);
  let cancelIdle: Cancel | undefined;
  const watch = (): void => {
    cancelIdle?.();
    if (idle !== undefined)
      cancelIdle = scope.after(idle, () => socket.reset(new Error(`nothing came for ${idle / 1000} s`)));
  };
  watch();
  socket.onData(
    (bytes) => {
      watch();
      feed.push(bytes);
    },
    () => {
      // A peer that may begin in the middle of a line may end in one too.
      if (settle === 0) scope.guard(() => decoder.end());
      socket.end();
    },
  );
  const cause = await socket.closed;
  await scope.close();
  return cause;
}

async function dial(peer: Address, settings: Settings, intake: Intake, session: Session): Promise<void> {
  const { keepalive, idle, settle = DIALLED_SETTLE_MS } = settings;
  const socket = await session.net.connect(peer, probing(keepalive));
  void receive(socket, intake.decoder, session.scope, { settle, idle }).then((cause) =>
    session.fail(new Error(`lost ${formatAddress(peer)}: ${cause?.message ?? 'it closed the connection'}`)),
  );
}

async function listen(settings: Settings, intake: Intake, session: Session): Promise<void> {
  const { keepalive, idle, settle = 0, maxConnections = DEFAULT_CONNECTIONS } = settings;
  const accept = (socket: Socket): void => {
    const { remote } = socket.channel;
    void receive(socket, intake.newDecoder(), session.scope, { settle, idle }).then((cause) => {
      if (cause) session.log.warn(`lost "${remote ? formatAddress(remote) : 'a local sender'}": ${cause.message}`);
    });
  };
  allowOnly(session, settings.allow);
  await session.net.listen(settings.listen ?? parseAddress(DEFAULT_LISTEN), accept, {
    ...probing(keepalive),
    mostConnections: maxConnections,
  });
}

export const tcp = defineSource({
  summary: 'Reads a TCP stream, such as that of a serial-to-Ethernet converter. It either dials or listens.',
  decodes: true,
  // A small converter has few sockets, and frees them slowly.
  longestRetry: 5000,
  options,
  listens: ({ url, listen }) => (url ? undefined : (listen ?? parseAddress(DEFAULT_LISTEN))),
  check(settings) {
    const stray = (['listen', 'allow', 'maxConnections'] as const).find((name) => settings[name] !== undefined);
    if (settings.url && stray) throw new Error(`"url" dials and "${stray}" is for listening. Leave one of them out.`);
    if (settings.listen) demandAllowOffLoopback(settings.listen, settings.allow);
  },
  start: (settings, intake, session) =>
    settings.url ? dial(settings.url, settings, intake, session) : listen(settings, intake, session),
});
