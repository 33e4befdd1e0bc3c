import type { Endpoint } from '../mqtt/broker';
import { MqttConnection } from '../mqtt/connection';
import { fillTopic } from '../mqtt/topic';
import { messageOf } from '../log/printable';
import { formatAddress } from '../net/address';
import type { Intent } from '../net/intent';
import type { Reading } from '../reading/reading';
import { detach } from '../reading/value';
import { packBatch, packOne } from './batch';
import type { Announcer, Discovery } from './home-assistant';
import { checkMqtt, mqttOptions, type MqttSettings } from './mqtt-options';
import { defineOutput, type Link, type OutputContext, type Receipt } from './output';

const [ONLINE, OFFLINE] = ['{"state":"online"}', '{"state":"offline"}'];
const STATUS_ADVICE = 'Change "statusTopic", or set "status: false"';
const MOST_TOPICS_REMEMBERED = 1000;

/** Outputs whose status has just been refused. Some brokers then hang up, so the next session goes without one. */
const statusRefused = new WeakSet<OutputContext>();

/** For as long as an output's configuration stays the same. */
const discoveries = new WeakMap<MqttSettings, Discovery>();

class MqttLink implements Link, Announcer {
  readonly batch: number;
  readonly batched: boolean;
  readonly gateway: string;
  /** The answer to the first status. */
  readonly announced: Promise<boolean>;
  private readonly topics = new Map<string, Buffer>();
  private readonly topicVaries: boolean;

  constructor(
    private readonly connection: MqttConnection,
    private readonly settings: MqttSettings,
    private readonly context: OutputContext,
    readonly statusTopic: string | undefined,
    private readonly discovery: Discovery | undefined,
  ) {
    [this.batch, this.batched, this.gateway] = [settings.batch, settings.batch > 1, context.gateway];
    this.topicVaries = settings.topic.includes('{asset}');
    this.announced = this.announce(ONLINE);
  }

  get hasRoom(): boolean {
    return this.connection.publisher.hasRoom;
  }

  send(readings: readonly Reading[], from: number, most: number, receipt: Receipt): number {
    const { publisher, largestPacket } = this.connection;
    const { asset } = readings[from];
    const topic = this.encodedTopic(asset);
    let count = 1;
    // A message ends where the topic changes, so the broker gets readings in order.
    while (count < most && (!this.topicVaries || readings[from + count].asset === asset)) count++;
    if (this.discovery) for (let index = 0; index < count; index++) this.discovery.notice(readings[from + index], this);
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

  /** At QoS 0, which takes no room in the window. It is sent again in each session. */
  keep(topic: string, payload: string): void {
    if (Buffer.byteLength(topic + payload) + 8 < this.connection.largestPacket)
      this.connection.post(topic, Buffer.from(payload), true);
  }

  topicOf(asset: string): string {
    return fillTopic(this.settings.topic, { gateway: this.gateway, output: this.context.name, asset });
  }

  private encodedTopic(asset: string): Buffer {
    let topic = this.topics.get(this.topicVaries ? asset : '');
    if (!topic) {
      if (this.topics.size === MOST_TOPICS_REMEMBERED) this.topics.clear();
      topic = Buffer.from(this.topicOf(asset));
      if (asset.length < 200) this.topics.set(this.topicVaries ? detach(asset) : '', topic);
    }
    return topic;
  }
}

const OWN_INTENT: Intent = { category: 'stream', timeliness: 'stream', resilience: 'tolerant' };

const peerName = ({ address, secure, webSocketPath }: Endpoint): string =>
  `${webSocketPath === undefined ? 'mqtt' : 'ws'}${secure ? 's' : ''}://${formatAddress(address)}`;

export const mqtt = defineOutput({
  summary: 'Publishes readings as JSON at QoS 1, or as Sparkplug B.',
  options: mqttOptions,
  check: checkMqtt,
  listens: ({ url, listen }) => (url.includes('embedded') ? listen : undefined),
  peers: ({ url }) => url.flatMap((each) => (each === 'embedded' ? [] : [peerName(each)])),
  async connect(settings, context, session) {
    const url = settings.url[context.peer];
    // The peers may be one cluster, which would drop the working link for a probe with the same id.
    const clientId = (settings.clientId ?? `tidegate-${context.identity}`) + (context.probing ? '-probe' : '');
    const endpoint: Endpoint =
      url === 'embedded'
        ? { address: await (await import('../mqtt/embedded')).startEmbeddedBroker(session, settings), secure: false }
        : url;
    const broker = {
      ...settings,
      endpoint,
      clientId,
      intent: url === 'embedded' ? undefined : { ...OWN_INTENT, ...settings.intent },
      version: url === 'embedded' ? ('3.1.1' as const) : settings.version,
    };
    if (settings.format === 'sparkplug')
      return (await import('./sparkplug/session')).connectEdgeNode(settings, broker, context, session);

    const { homeAssistant } = settings;
    if (homeAssistant?.enabled && !discoveries.has(settings))
      discoveries.set(settings, new (await import('./home-assistant')).Discovery(homeAssistant, session.log));
    const discovery = context.probing ? undefined : discoveries.get(settings);
    const withStatus = settings.status && !context.probing && !statusRefused.delete(context);
    const statusTopic = withStatus
      ? fillTopic(settings.statusTopic, { gateway: context.gateway, output: context.name })
      : undefined;
    const connection = await MqttConnection.open(session, {
      ...broker,
      will: statusTopic === undefined ? undefined : () => ({ topic: statusTopic, payload: OFFLINE, retain: true }),
      answered: () => context.answered(),
      received: ({ payload, retained }) =>
        void (!retained && payload?.toString() === 'online' && discovery?.announceAll(link)),
    });
    const link = new MqttLink(connection, settings, context, statusTopic, discovery);
    if (discovery) {
      discovery.announceAll(link);
      connection
        .subscribe([`${homeAssistant?.prefix}/status`], 0)
        .catch(
          (error) =>
            session.scope.closed ||
            session.log.warn(`a restart of Home Assistant will go unnoticed: ${messageOf(error)}`),
        );
    }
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
