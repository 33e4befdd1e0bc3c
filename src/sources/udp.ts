import { isIP } from 'node:net';
import { boolean, duration, integer, list, name } from '../config/types';
import type { Decoder } from '../formats/format';
import { classifyAddress, type HostPort } from '../net/address';
import { demandAllowOffLoopback } from '../net/allow';
import { address, prefix } from '../net/options';
import { defineSource } from './source';

/** Datagrams wait here while the event loop is busy. The kernel cuts it down to net.core.rmem_max. */
const RECEIVE_BUFFER = 1024 * 1024;

const listen = address('Where to listen. A multicast address joins that group').map((where): HostPort => {
  if ('path' in where) throw new Error('expected HOST:PORT, not a path.');
  return where;
});

const ownAddress = name("For a group: this machine's address on the network to join it on").map((text) => {
  if (!isIP(text)) throw new Error(`expected an address such as 192.168.1.10, or ::%eth0 for IPv6, not "${text}".`);
  return text;
}, 'address');

interface Sender {
  readonly decoder: Decoder;
  heardAt: number;
}

export const udp = defineSource({
  summary: 'Takes UDP datagrams, sent to this machine, broadcast or multicast.',
  decodes: true,
  options: {
    // The port is the one registered for NMEA 0183.
    listen: listen.default('127.0.0.1:10110'),
    interface: ownAddress.optional(),
    allow: list('Only these addresses are listened to', prefix('A range'), { min: 1 }).optional(),
    stream: boolean("Joins each sender's datagrams, for a converter that cuts its bytes anywhere").default(false),
    settle: duration('With `stream`: a datagram that follows this much silence begins a line', { min: '10ms' }).default(
      '10s',
    ),
    maxSenders: integer('How many senders are remembered. The one silent for longest makes room', {
      min: 1,
      max: 1024,
    }).default(64),
  },
  check(options) {
    demandAllowOffLoopback(options.listen, options.allow);
    if (options.interface !== undefined && classifyAddress(options.listen) !== 'multicast')
      throw new Error('"interface" is for a multicast address in "listen".');
  },
  async start(options, intake, { scope, net, log }) {
    const { allow, stream, settle, maxSenders } = options;
    /** By address and port, in the order in which they were last heard. */
    const senders = new Map<string, Sender>();
    /** A sender that is not in the table has been silent since then. */
    let unheardSince = scope.clock.monotonic();

    const admit = (): Sender => {
      if (senders.size === maxSenders) {
        const [[key, oldest]] = senders;
        senders.delete(key);
        oldest.decoder.interrupt();
        unheardSince = oldest.heardAt;
      }
      const decoder = intake.newDecoder();
      if (stream) decoder.interrupt();
      return { decoder, heardAt: unheardSince };
    };

    const receive = (bytes: Buffer, { host, port }: HostPort): void => {
      if (allow && !allow.some((range) => range.contains(host)))
        return log.warn(`ignored a datagram from "${host}", which is not in "allow"`);
      const [key, now] = [`${host} ${port}`, scope.clock.monotonic()];
      const sender = senders.get(key) ?? admit();
      senders.delete(key);
      senders.set(key, sender);
      if (stream && now - sender.heardAt >= settle) sender.decoder.align();
      sender.heardAt = now;
      sender.decoder.push(bytes);
      if (!stream) sender.decoder.end();
    };

    scope.defer(() => senders.forEach(({ decoder }) => decoder.interrupt()));
    await net.udp(options.listen, receive, {
      groups: classifyAddress(options.listen) === 'multicast' ? [options.listen.host.split('%')[0]] : undefined,
      interface: options.interface,
      receiveBuffer: RECEIVE_BUFFER,
    });
  },
});
