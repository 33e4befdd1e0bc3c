import type { Values } from '../config/option';
import { boolean, integer, oneOrMore, string } from '../config/types';
import { brokerOptions, type Endpoint, parseBrokerUrl } from '../mqtt/broker';
import { MqttConnection } from '../mqtt/connection';
import { fillTopic, topicTemplate } from '../mqtt/topic';
import { formatAddress } from '../net/address';
import { type Intent, intent } from '../net/intent';
import { address, allow } from '../net/options';
import { demandSecretOffLoopback } from '../net/secret';
import type { Reading } from '../reading/reading';
import { detach } from '../reading/value';
import { compress, packBatch, packOne } from './batch';
import { defineOutput, type Link, MOST_PEERS, type OutputContext, type Receipt } from './output';

const [ONLINE, OFFLINE] = ['{"state":"online"}', '{"state":"offline"}'];
const STATUS_ADVICE = 'Change "statusTopic", or set "status: false"';
const MOST_TOPICS_REMEMBERED = 1000;

const options = {
  url: oneOrMore(
    '`mqtt://`, `mqtts://`, `ws://` or `wss://`; a list for [failover](network.md#peers); or `embedded` for a broker inside the gateway',
    string('A URL').map((text): Endpoint | 'embedded' => (text === 'embedded' ? text : parseBrokerUrl(text)), 'URL'),
    MOST_PEERS,
  ),
  topic: topicTemplate('Where readings go. May hold `{gateway}`, `{output}` and `{asset}`', [
    'gateway',
    'output',
    'asset',
  ]).default('tidegate/{gateway}/{asset}'),
  batch: integer('The most readings in a message. Above 1, every message is an array', { min: 1, max: 10_000 }).default(
    1,
  ),
  compress,
  window: integer('The most messages that await confirmation', { min: 1, max: 1000 }).default(200),
  retain: boolean('Has the broker keep the last message of each topic').default(false),
  status: boolean('Keeps a retained status, with a will that changes it to offline').default(true),
  statusTopic: topicTemplate('Where the status goes', ['gateway', 'output']).default(
    'tidegate/{gateway}/status/{output}',
  ),
  ...brokerOptions,
  intent,
  listen: address('Where the embedded broker listens. Off loopback it needs `username` and `password`').default(
    '127.0.0.1:1883',
  ),
  allow,
};

/** Outputs whose status has just been refused. Some brokers then hang up, so the next session goes without one. */
const statusRefused = new WeakSet<OutputContext>();

class MqttLink implements Link {
  readonly batch: number;
  /** The answer to the first status. */
  readonly announced: Promise<boolean>;
  private readonly topics = new Map<string, Buffer>();
  private readonly topicVaries: boolean;

  constructor(
    private readonly connection: MqttConnection,
    private readonly settings: Values<typeof options>,
    private readonly context: OutputContext,
    private readonly statusTopic: string | undefined,
  ) {
    this.batch = settings.batch;
    this.topicVaries = settings.topic.includes('{asset}');
    this.announced = this.announce(ONLINE);
  }

  get hasRoom(): boolean {
    return this.connection.publisher.hasRoom;
  }

  send(readings: readonly Reading[], from: number, most: number, receipt: Receipt): number {
    const { publisher, largestPacket } = this.connection;
    const { asset } = readings[from];
    const topic = this.topicOf(asset);
    let count = 1;
    // A message ends where the topic changes, so the broker gets readings in order.
    while (count < most && (!this.topicVaries || readings[from + count].asset === asset)) count++;
    for (;;) {
      let payload: Buffer;
      if (this.batch === 1) payload = packOne(readings[from]);
      else [payload, count] = packBatch(readings, from, count, this.settings.compress);
      const size = publisher.sizeOf(topic, payload.length);
      if (size <= largestPacket) publisher.publish(topic, payload, this.settings.retain, receipt);
      else if (count === 1) receipt.refuse(`its ${size} bytes are over the broker's limit of ${largestPacket}`, true);
      else {
        count = Math.max(1, Math.floor((count * largestPacket) / size));
        continue;
      }
      return count;
    }
  }

  flush(): void {
    this.connection.publisher.flush();
  }

  async probe(): Promise<boolean> {
    // The broker's window may be a single message.
    await this.announced;
    // A ping shows that the link is up, but not that the broker takes messages.
    return this.statusTopic === undefined ? this.connection.ping().then(() => false) : this.announce(ONLINE);
  }

  announce(status: string): Promise<boolean> {
    return new Promise((resolve) => {
      if (this.statusTopic === undefined) return resolve(false);
      const refuse = (): void => {
        statusRefused.add(this.context);
        resolve(false);
      };
      const answer = { accept: () => resolve(true), refuse };
      this.connection.publisher.publish(Buffer.from(this.statusTopic), Buffer.from(status), true, answer);
      this.flush();
    });
  }

  private topicOf(asset: string): Buffer {
    let topic = this.topics.get(this.topicVaries ? asset : '');
    if (!topic) {
      if (this.topics.size === MOST_TOPICS_REMEMBERED) this.topics.clear();
      const { gateway, name: output } = this.context;
      topic = Buffer.from(fillTopic(this.settings.topic, { gateway, output, asset }));
      if (asset.length < 200) this.topics.set(this.topicVaries ? detach(asset) : '', topic);
    }
    return topic;
  }
}

const OWN_INTENT: Intent = { category: 'stream', timeliness: 'stream', resilience: 'tolerant' };

const peerName = ({ address, secure, webSocketPath }: Endpoint): string =>
  `${webSocketPath === undefined ? 'mqtt' : 'ws'}${secure ? 's' : ''}://${formatAddress(address)}`;

export const mqtt = defineOutput({
  summary: 'Publishes readings as JSON at QoS 1.',
  options,
  check({ url, listen, username, password, tls, version, batch, compress, allow }) {
    const remote = url.filter((each) => each !== 'embedded');
    if (tls && !remote.some(({ secure }) => secure))
      throw new Error('"tls" is set, so the URL must start with mqtts:// or wss://.');
    if (password !== undefined && username === undefined && url.some((each) => each === 'embedded' || !each.username))
      throw new Error('a "password" needs a "username".');
    if (compress !== 'none' && batch === 1)
      throw new Error('"compress" needs a "batch" above 1: one reading would only grow.');
    if (remote.length === url.length) {
      if (allow) throw new Error('"allow" is for the embedded broker.');
      return;
    }
    if (url.length > 1) throw new Error('the embedded broker cannot be one of a list.');
    if (version === '5') throw new Error('the embedded broker speaks only MQTT 3.1.1.');
    demandSecretOffLoopback(listen, password, 'password');
  },
  peers: ({ url }) => url.flatMap((each) => (each === 'embedded' ? [] : [peerName(each)])),
  async connect(settings, context, session) {
    const url = settings.url[context.peer];
    // The peers may be one cluster, which would drop the working link for a probe with the same id.
    const clientId = (settings.clientId ?? `tidegate-${context.identity}`) + (context.probing ? '-probe' : '');
    const endpoint: Endpoint =
      url === 'embedded'
        ? { address: await (await import('../mqtt/embedded')).startEmbeddedBroker(session, settings), secure: false }
        : url;
    const withStatus = settings.status && !context.probing && !statusRefused.delete(context);
    const statusTopic = withStatus
      ? fillTopic(settings.statusTopic, { gateway: context.gateway, output: context.name })
      : undefined;
    const connection = await MqttConnection.open(session, {
      ...settings,
      endpoint,
      clientId,
      intent: url === 'embedded' ? undefined : { ...OWN_INTENT, ...settings.intent },
      version: url === 'embedded' ? '3.1.1' : settings.version,
      will: statusTopic === undefined ? undefined : { topic: statusTopic, payload: OFFLINE },
      answered: () => context.answered(),
    });
    const link = new MqttLink(connection, settings, context, statusTopic);
    let answered = !withStatus;
    void link.announced.then((taken) => {
      answered = true;
      if (withStatus && !taken) session.log.warn(`the broker forbids ${statusTopic}. ${STATUS_ADVICE}`);
    });
    void connection.closed.then(() => {
      if (!answered)
        session.log.warn(`the link ended before ${statusTopic} was confirmed. If it is forbidden: ${STATUS_ADVICE}`);
    });
    session.scope.defer(() => {
      // With the window full there is no room to say so, and hanging up leaves that to the will.
      if (!link.hasRoom) return undefined;
      void link.announce(OFFLINE);
      return connection.close();
    });
    return link;
  },
});
