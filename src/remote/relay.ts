import { Backoff } from '../loop/backoff';
import { MqttConnection } from '../mqtt/connection';
import type { Message } from '../mqtt/message';
import { routed } from '../net/routed';
import type { Router } from '../net/router';
import type { Session } from '../net/session';
import { Supervisor, type Surroundings } from '../net/supervisor';
import type { EndpointSettings } from './options';

/** One running endpoint of a name. */
export interface Party {
  readonly name: string;
  readonly instance: string;
}

/** In place of an instance: every one of that name. */
export const ANY = 'any';

export interface RelayEvents {
  received(from: Party, packet: Buffer): void;
  connected(): void;
}

const PREFIX = 'tidegate-remote';
const RETRY_MS = [250, 10_000] as const;
const LONGEST_TOPIC = 2048;
/** MQTT 5.0, 3.3: the fixed header, and the lengths of the topic and of no properties. */
const PUBLISH_OVERHEAD = 8;

const levels = ({ name, instance }: Party): string => `${encodeURIComponent(name)}/${instance}`;

/** Carries packets through the broker, at QoS 0 and on a connection of its own, so readings never wait behind them. */
export class Relay {
  readonly supervisor: Supervisor;
  private connection: MqttConnection | undefined;
  private doubting = false;

  constructor(
    around: Surroundings,
    private readonly own: Party,
    private readonly settings: EndpointSettings,
    private readonly router: () => Router | undefined,
    private readonly events: RelayEvents,
  ) {
    const part = {
      start: (session: Session) => this.connect(session),
      ended: () => void (this.connection = undefined),
    };
    this.supervisor = new Supervisor(around, new Backoff(...RETRY_MS), part);
  }

  /** While the broker is away, the packet is lost. */
  send(to: Party, packet: Buffer): void {
    this.connection?.post(this.topic(to), packet);
  }

  /** The longest packet for `to` that the broker has said it takes. */
  room(to: Party): number {
    return (this.connection?.largestPacket ?? Infinity) - PUBLISH_OVERHEAD - this.topic(to).length;
  }

  /** Has a link that swallows bytes noticed now, and not at the next keepalive. */
  doubt(): void {
    if (this.doubting || !this.connection) return;
    this.doubting = true;
    void this.connection.ping().then(() => (this.doubting = false));
  }

  private topic(to: Party): string {
    return `${PREFIX}/${this.settings.domain}/${levels(to)}/${levels(this.own)}`;
  }

  private async connect(given: Session): Promise<void> {
    const { settings, own } = this;
    const { scope } = given;
    const connection = await MqttConnection.open(
      routed(given, this.router(), () => this.supervisor.renew()),
      {
        ...settings,
        endpoint: settings.broker,
        clientId: `tidegate-r${own.instance}`,
        intent: { category: 'control', resilience: 'tolerant' },
        received: (message) => this.take(message),
      },
    );
    scope.defer(() => connection.close());
    const inboxes = [own.instance, ANY].map(
      (instance) => `${PREFIX}/${settings.domain}/${levels({ ...own, instance })}/+/+`,
    );
    await connection.subscribe(inboxes, 0);
    [this.connection, this.doubting] = [connection, false];
    this.events.connected();
  }

  private take({ topic, payload, retained }: Message): void {
    const [, name, instance] = /\/([\w%.~!*'()-]+)\/([\da-f]{1,32})$/.exec(topic.slice(0, LONGEST_TOPIC)) ?? [];
    if (retained || !payload || instance === undefined) return;
    let from: Party;
    try {
      from = { name: decodeURIComponent(name), instance };
    } catch {
      return;
    }
    this.events.received(from, payload);
  }
}
