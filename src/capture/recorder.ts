import type { Clock } from '../loop/clock';
import type { Cancel } from '../loop/scope';
import type { Channel, Protocol, Tap, TapEvent } from '../net/tap';
import { type Codec, plainBytes } from './codec';
import { Framer } from './framer';
import { httpCodec } from './http';
import { mqttCodec } from './mqtt';
import { opcuaCodec } from './opcua';

/** An event of the tap whose bytes are one whole message with no secret in it, or else a count of unknown ones. */
export type Packet = { readonly time: number; readonly codec: Codec } & (
  | TapEvent
  | { readonly type: 'skip'; readonly channel: Channel; readonly direction: 'send' | 'receive'; readonly count: number }
);

const CODECS: Record<Exclude<Protocol, 'hidden'>, () => Codec> = {
  mqtt: () => mqttCodec(4),
  mqtt5: () => mqttCodec(5),
  http: httpCodec,
  opcua: () => opcuaCodec,
};

interface Conversation {
  readonly codec: Codec;
  readonly send: Framer;
  readonly receive: Framer;
}

/** Hands `take` the packets of the channels that are `wanted`, until it is cancelled. */
export function record(
  tap: Tap,
  clock: Clock,
  wanted: (channel: Channel) => boolean,
  take: (packet: Packet) => void,
): Cancel {
  const conversations = new WeakMap<Channel, Conversation | null>();
  const begin = (channel: Channel, aligned: boolean): Conversation | null => {
    if (channel.protocol === 'hidden' || !wanted(channel)) return null;
    const codec = channel.protocol ? CODECS[channel.protocol]() : plainBytes;
    const framer = (type: 'send' | 'receive'): Framer =>
      new Framer(codec, aligned, {
        message: (bytes) => take({ time: clock.wall(), codec, type, channel, bytes }),
        skipped: (count) => take({ time: clock.wall(), codec, type: 'skip', channel, direction: type, count }),
      });
    return { codec, send: framer('send'), receive: framer('receive') };
  };
  return tap.watch((event) => {
    const { channel } = event;
    let conversation = conversations.get(channel);
    if (conversation === undefined) conversations.set(channel, (conversation = begin(channel, !('bytes' in event))));
    if (!conversation) return;
    if ('bytes' in event && channel.transport !== 'udp') return conversation[event.type].push(event.bytes);
    if (event.type === 'close') for (const framer of [conversation.send, conversation.receive]) framer.end();
    take({ ...event, time: clock.wall(), codec: conversation.codec });
  });
}
