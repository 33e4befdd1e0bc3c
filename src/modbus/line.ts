import type { Values } from '../config/option';
import { boolean, duration, string } from '../config/types';
import { serialOptions } from '../hardware/serial-options';
import type { Clock } from '../loop/clock';
import type { HostPort } from '../net/address';
import { cannotConnect } from '../net/failure';
import type { Session } from '../net/session';
import type { Socket } from '../net/socket';
import { Bus } from './bus';
import { TcpFraming } from './framing';
import { RtuFraming } from './rtu';

function parseUrl(text: string): { address: HostPort; rtu: boolean } {
  const url = URL.parse(text.trim());
  if (!url?.hostname || !['tcp:', 'rtu+tcp:'].includes(url.protocol))
    throw new Error('expected tcp://HOST:502 or rtu+tcp://HOST:PORT. A serial port is given as "path".');
  const address = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 502) };
  return { address, rtu: url.protocol !== 'tcp:' };
}

export const lineOptions = {
  url: string('`tcp://HOST:502`, or `rtu+tcp://HOST:PORT` for RTU through a plain converter')
    .map(parseUrl, 'URL')
    .optional(),
  ...serialOptions,
  echo: boolean('For an RS-485 adapter that hands back what is sent').default(false),
  timeout: duration('How long a unit may take to answer', { min: '10ms', max: '1m' }).default('1s'),
  pause: duration('Silence before each request. A serial line gets at least 3.5 characters', { max: '1m' }).default(
    '0ms',
  ),
  connectPause: duration('Silence after connecting', { max: '1m' }).default('0ms'),
};

export type LineSettings = Values<typeof lineOptions>;

/** Modbus over Serial Line 1.02, 2.5.1.1. */
const [BITS_A_BYTE, SHORTEST_GAP_MS] = [11, 1.75];
/** An RTU reply is looked out for until this many timeouts after its request. */
const REMEMBERED_TIMEOUTS = 60;

/** Kept from session to session, as a converter hands a late reply to whoever is connected by then. */
const rtuFramings = new WeakMap<LineSettings, RtuFraming>();

function rtuFramingOf(settings: LineSettings, clock: Clock): RtuFraming {
  const framing =
    rtuFramings.get(settings) ??
    new RtuFraming(() => clock.monotonic(), REMEMBERED_TIMEOUTS * settings.timeout, settings.echo);
  rtuFramings.set(settings, framing);
  return framing;
}

/** Fails the session when the line closes. */
export async function openBus(settings: LineSettings, session: Session): Promise<Bus> {
  const { scope, net } = session;
  const { url, timeout } = settings;
  const socket: Socket = url
    ? await net.connect(url.address).catch((error) => Promise.reject(cannotConnect(url.address, error)))
    : net.serial(...(await (await import('../hardware/serial')).openSerial(scope, settings)));
  void socket.closed.then((error) => session.fail(error ?? new Error('the device closed the connection')));
  const byteMs = url ? 0 : (1000 * BITS_A_BYTE) / settings.baud;
  const pause = Math.max(settings.pause, url ? 0 : Math.max(3.5 * byteMs, SHORTEST_GAP_MS));
  const framing = url && !url.rtu ? new TcpFraming() : rtuFramingOf(settings, scope.clock);
  const bus = new Bus(scope, socket, framing, { timeout, pause, byteMs });
  if (settings.connectPause > 0) await scope.sleep(settings.connectPause);
  return bus;
}
