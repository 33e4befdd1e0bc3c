import { randomBytes } from 'node:crypto';
import { Refusal } from '../buffer/buffer';
import type { Values } from '../config/option';
import { boolean, duration, name, oneOrMore } from '../config/types';
import { brokerOptions, brokerUrl, checkBroker, type Endpoint, embeddedOptions } from '../mqtt/broker';
import { MqttConnection } from '../mqtt/connection';
import type { Message } from '../mqtt/message';
import { matchesFilter, topicFilter } from '../mqtt/topic';
import type { Session } from '../net/session';
import type { Reading } from '../reading/reading';
import { defineSource, type Intake } from './source';

const options = {
  url: brokerUrl("The sensors' broker, or `embedded` for one inside the gateway"),
  topic: oneOrMore('What to subscribe to. May hold `+` and `#`', topicFilter('A filter'), 256),
  retained: boolean('Also takes the old message that the broker kept, at each connection').default(false),
  sessionExpiry: duration('How long an MQTT 5 broker keeps messages while the gateway is away', {
    max: '3650d',
  }).default('7d'),
  ...brokerOptions,
  clientId: name('The broker keeps messages under it. By default it is random, and kept in the buffer').optional(),
  ...embeddedOptions,
};

type Settings = Values<typeof options>;

/** Messages that an MQTT 5 broker may send before the first is acknowledged. They share one commit. */
const RECEIVE_MAXIMUM = 1000;
/** Further messages are left with the broker, and fetched in a new connection. */
const MOST_WAITING_BYTES = 8 * 1024 * 1024;
/** No further message joins a commit of so many, as readings take far more memory than their text. */
const READINGS_A_COMMIT = 5000;
const LONGEST_MESSAGE = 1024 * 1024;
const STOP_MS = 2000;

/** Gives a function from a message to its readings. */
function reader(settings: Settings, intake: Intake): (message: Message) => Reading[] {
  const { givenAsset, asset } = intake;
  const template = givenAsset ?? (settings.topic.length > 1 || /[+#]/.test(settings.topic[0]) ? '{topic}' : asset);
  return ({ topic, payload, retained }) => {
    if (retained && !settings.retained) return [];
    if (!payload || payload.length > LONGEST_MESSAGE) {
      intake.discard(`a message on "${topic}" is over 1 MiB`);
      return [];
    }
    const name = template.replace(/\{(topic|\d+)\}/g, (_, word: string) =>
      word === 'topic' ? topic : (topic.split('/')[+word - 1] ?? ''),
    );
    return intake.decodeMessage(payload, name || topic);
  };
}

/**
 * Stores the readings of each message, and tells `stored` how many more messages are done with. What the buffer will
 * never take is given up, or it would be sent for ever.
 */
async function store(intake: Intake, messages: Reading[][], stored?: (count: number) => void): Promise<void> {
  const readings = messages.flat();
  try {
    if (readings.length > 0) await intake.store(readings, messages.length > 1 || readings.length > 1);
  } catch (error) {
    if (!(error instanceof Refusal && error.permanent)) throw error;
    if (messages.length > 1) {
      await store(intake, messages.slice(0, messages.length >> 1), stored);
      return store(intake, messages.slice(messages.length >> 1), stored);
    }
    if (readings.length > 1)
      await store(
        intake,
        readings.map((reading) => [reading]),
      );
  }
  stored?.(messages.length);
}

const sizeOf = ({ payload, topic }: Message): number => (payload?.length ?? 0) + topic.length + 256;

async function subscribe(settings: Settings, endpoint: Endpoint, intake: Intake, session: Session): Promise<void> {
  const { scope } = session;
  const read = reader(settings, intake);
  // The broker keeps messages under the client id, and goes on with subscriptions that the file no longer has.
  let kept = { id: `tidegate-${randomBytes(7).toString('hex')}`, topics: [] as string[] };
  const saved = intake.remember(() => kept);
  if (saved) kept = saved;
  else await intake.save();

  const waiting: Message[] = [];
  let [bytes, overflowed] = [0, false];
  let storing: Promise<void> | undefined;
  const storeWaiting = async (): Promise<void> => {
    const connection = await opened;
    while (waiting.length > 0 && !scope.closed) {
      const decoded: Reading[][] = [];
      for (let readings = 0; decoded.length < waiting.length && readings < READINGS_A_COMMIT;) {
        const own = read(waiting[decoded.length]);
        decoded.push(own);
        readings += own.length;
      }
      await store(intake, decoded, (count) => {
        const done = waiting.splice(0, count);
        for (const message of done) bytes -= sizeOf(message);
        connection.acknowledge(done);
      });
    }
    storing = undefined;
    if (overflowed) await connection.close();
  };
  const received = (message: Message): void => {
    if (message.id === undefined) return intake.emit(read(message));
    if ((overflowed ||= bytes > MOST_WAITING_BYTES)) return;
    waiting.push(message);
    bytes += sizeOf(message);
    storing ??= storeWaiting().catch(scope.report);
  };
  const opened = MqttConnection.open(session, {
    ...settings,
    endpoint,
    clientId: settings.clientId ?? kept.id,
    lasting: { sessionExpiry: settings.sessionExpiry, receiveMaximum: RECEIVE_MAXIMUM },
    received,
  });
  const connection = await opened;
  // What is stored and not acknowledged would come again, and get new ids.
  scope.defer(() => scope.within(STOP_MS, storing ?? Promise.resolve()).then(() => connection.close()));
  connection.unsubscribe(kept.topics.filter((topic) => !settings.topic.includes(topic)));
  await connection.subscribe(settings.topic, 1);
  kept = { ...kept, topics: settings.topic };
}

export const mqtt = defineSource({
  summary: 'Takes the messages of sensors that speak MQTT, and acknowledges each once it is on the card.',
  decodes: true,
  defaultFormat: 'json',
  longestRetry: 5000,
  options,
  listens: ({ url, listen }) => (url === 'embedded' ? listen : undefined),
  check: (settings) => checkBroker([settings.url], settings),
  async start(settings, intake, session) {
    if (settings.url !== 'embedded') return subscribe(settings, settings.url, intake, session);
    const read = reader(settings, intake);
    const { startEmbeddedBroker } = await import('../mqtt/embedded');
    await startEmbeddedBroker(session, settings, async (topic, payload, qos) => {
      if (!settings.topic.some((filter) => matchesFilter(filter, topic))) return;
      const readings = read({ topic, payload, retained: false });
      if (qos === 0) intake.emit(readings);
      else await store(intake, [readings]);
    });
  },
});
