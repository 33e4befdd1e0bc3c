import { Duplex } from 'node:stream';
import { type IClientOptions, type IConnackPacket, MqttClient, ReasonCodes } from 'mqtt';
import type { Scope } from '../loop/scope';
import { cannotConnect } from '../net/failure';
import type { Intent } from '../net/intent';
import type { Session } from '../net/session';
import { timedOut } from '../net/socket';
import { errorCode } from '../os/libc';
import type { BrokerSettings, Endpoint } from './broker';
import { FrameSplitter } from './frames';
import { type Message, readPublish } from './message';
import { Publisher } from './publisher';
import { openTransport, type Transport } from './transport';
import { Watchdog } from './watchdog';

interface Will {
  readonly topic: string;
  readonly payload: string | Buffer;
  readonly retain: boolean;
}

export interface ConnectionSettings extends BrokerSettings {
  readonly endpoint: Endpoint;
  readonly clientId: string;
  readonly intent?: Intent;
  /** The most unanswered messages. A broker's lower Receive Maximum wins. */
  readonly window?: number;
  /** Published by the broker if the connection breaks. It is asked for just before each CONNECT. */
  readonly will?: () => Will | Promise<Will>;
  /** The broker is to keep the session, and its messages, while we are away. */
  readonly lasting?: { readonly sessionExpiry: number; readonly receiveMaximum: number };
  /** Each message is acknowledged as it comes, and not by `acknowledge`. */
  readonly acknowledges?: boolean;
  /** Called when answers have come. */
  answered?(): void;
  /** Takes what its subscriptions bring. */
  received?(message: Message): void;
}

const [CONNACK, PUBLISH, PUBACK, PINGRESP] = [0x20, 0x30, 0x40, 0xd0];
/** MQTT 5.0, 2.1.4. */
const LARGEST_PACKET = 268_435_455;
const LARGEST_INCOMING = 1024 * 1024;
const PUBACK_BYTES = 4;
const LINGER_MS = 1000;
/** MQTT 5.0, 3.14.2.1. */
const WITH_WILL = 0x04;
/** The refusals of a protocol version, in 3.1.1 (3.2.2.3) and in 5.0 (3.2.2.2). */
const WRONG_VERSION = [0x01, 0x84];

/** MQTT 5.0, 3.14.2.1: the reasons for a DISCONNECT that can be about the packet before it. */
const BLAMES_THE_PACKET = [0x80, 0x81, 0x82, 0x83, 0x87, 0x90, 0x95, 0x99];

const hangUp = (message: string): Error => Object.assign(new Error(message), { code: 'ECONNRESET' });

/** A broker that only knows 3.1.1 may say so, or may just hang up. */
class NotVersion5 extends Error {}

/** One MQTT session. mqtt.js speaks the protocol over our transport, and the publisher carries the readings. */
export class MqttConnection {
  /** These three are set when the broker accepts the connection. */
  publisher!: Publisher;
  largestPacket = LARGEST_PACKET;
  private watchdog: Watchdog | undefined;
  private readonly client: MqttClient;
  private pongs: (() => void)[] = [];
  /** Whether anything was written since TCP was last made to acknowledge at once. */
  private wrote = false;
  private lowWater = 1;
  /** Whether a message has come since then. */
  private messaged = false;
  private posting = false;

  private constructor(
    private readonly scope: Scope,
    private readonly transport: Transport,
    private readonly version: 4 | 5,
    private readonly settings: ConnectionSettings,
    will: Will | undefined,
  ) {
    const { socket } = transport;
    const stream = new Duplex({
      read: () => {},
      writev: (chunks, done) => {
        this.write(Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer)));
        done();
      },
    });
    let greeted = false;
    const splitter = new FrameSplitter(
      LARGEST_INCOMING,
      (bytes, start, body, end) => {
        const type = bytes[start];
        if (type === PUBACK || type === PINGRESP) return this.takeAnswer(type, bytes, body, end);
        if (type === CONNACK && version === 5 && end - body === 2)
          throw new NotVersion5('the broker does not speak MQTT 5');
        greeted ||= type === CONNACK;
        if (!greeted) throw new Error('the peer does not speak MQTT');
        if ((type & 0xf0) === PUBLISH)
          return this.takeMessage(readPublish(version, type, bytes.subarray(body, end), false));
        stream.push(bytes.subarray(start, end));
      },
      (type, head) => {
        if (!greeted || (type & 0xf0) !== PUBLISH) throw new Error('the peer does not speak MQTT');
        this.takeMessage(readPublish(version, type, head, true));
      },
    );
    transport.onData((bytes) => {
      splitter.push(bytes);
      if (this.watchdog) this.afterAnswers();
    });
    this.client = new MqttClient(() => stream, clientOptions(version, settings, will));
    this.client.on('error', (error) => socket.destroy(error));
    this.client.on('disconnect', ({ reasonCode = 0 }) => {
      const reason = (ReasonCodes as Record<number, string | undefined>)[reasonCode] || `code ${reasonCode}`;
      const message = `the broker disconnected: ${reason}`;
      socket.destroy(BLAMES_THE_PACKET.includes(reasonCode) ? hangUp(message) : new Error(message));
    });
    void socket.closed.then(() => stream.destroy());
  }

  /** Fails the session when the connection ends. */
  static async open(session: Session, settings: ConnectionSettings): Promise<MqttConnection> {
    const attempt = async (version: 4 | 5): Promise<MqttConnection> => {
      const transport = await openTransport(session, settings.endpoint, settings, version === 5 ? 'mqtt5' : 'mqtt');
      const connection = new MqttConnection(session.scope, transport, version, settings, await settings.will?.());
      await connection.handshake();
      void transport.socket.closed.then((error) => session.fail(error ?? hangUp('the broker closed the connection')));
      return connection;
    };
    try {
      if (settings.version !== 'auto') return await attempt(settings.version === '5' ? 5 : 4);
      return await attempt(5).catch((error) =>
        error instanceof NotVersion5 ? attempt(4) : Promise.reject(error as Error),
      );
    } catch (error) {
      throw cannotConnect(settings.endpoint.address, error);
    }
  }

  get closed(): Promise<unknown> {
    return this.transport.socket.closed;
  }

  /** Rejects if the broker refuses one of them. */
  async subscribe(filters: readonly string[], qos: 0 | 1, { retainAsPublished = false } = {}): Promise<void> {
    const { timeout } = this.settings;
    const { socket } = this.transport;
    const cancel = this.scope.after(timeout, () => socket.reset(timedOut('subscribing', timeout)));
    const codes = await new Promise<readonly unknown[] | undefined>((resolve, reject) => {
      this.client.subscribe([...filters], { qos, rap: retainAsPublished }, (_, __, answer) => resolve(answer?.granted));
      void socket.closed.then((error) => reject(error ?? hangUp('the broker closed the connection')));
    }).finally(cancel);
    const refused = filters.find((_, index) => !((codes?.[index] as number) < 0x80));
    if (refused !== undefined) throw new Error(`the broker refuses a subscription to ${refused}`);
  }

  unsubscribe(filters: readonly string[]): void {
    if (filters.length > 0) this.client.unsubscribe([...filters], () => {});
  }

  acknowledge(messages: readonly Message[]): void {
    const bytes = messages.flatMap(({ id }) => (id === undefined ? [] : [PUBACK, 2, id >> 8, id]));
    if (bytes.length > 0) this.write(Buffer.from(bytes));
  }

  /** Publishes at QoS 0, together with whatever else is posted before the event loop turns. */
  post(topic: string, payload: Buffer, retain = false): void {
    this.publisher.publish(Buffer.from(topic), payload, retain);
    if (this.posting) return;
    this.posting = true;
    queueMicrotask(() => {
      this.posting = false;
      this.publisher.flush();
    });
  }

  ping(): Promise<void> {
    return new Promise((resolve) => {
      this.pongs.push(resolve);
      this.client.sendPing();
    });
  }

  /** An orderly end, after which the broker forgets the will. Only MQTT 5 can ask for it all the same. */
  async close({ withWill = false } = {}): Promise<void> {
    if (this.transport.socket.state !== 'open') return;
    this.wakeAfter(1);
    this.publisher.flush();
    await this.scope.within(
      LINGER_MS,
      this.client.endAsync(false, withWill && this.version === 5 ? { reasonCode: WITH_WILL } : {}),
    );
    await this.transport.close(LINGER_MS);
  }

  private handshake(): Promise<void> {
    const { socket } = this.transport;
    const { timeout } = this.settings;
    return new Promise((resolve, reject) => {
      const cancel = this.scope.after(timeout, () => socket.reset(timedOut('waiting for the broker', timeout)));
      this.client.once('connect', ({ properties = {} }: IConnackPacket) => {
        cancel();
        if (properties.maximumQoS === 0) return socket.destroy(new Error('the broker does not offer QoS 1'));
        this.connected(properties);
        resolve();
      });
      void socket.closed.then((error) => {
        cancel();
        const hungUp = !error || errorCode(error) === 'ECONNRESET';
        if (hungUp) reject(new NotVersion5('the broker hung up. Does this port want TLS, or a client certificate?'));
        else
          reject(
            WRONG_VERSION.includes((error as { code?: number }).code ?? 0) ? new NotVersion5(error.message) : error,
          );
      });
    });
  }

  private connected({
    receiveMaximum = Infinity,
    maximumPacketSize,
    serverKeepAlive,
  }: NonNullable<IConnackPacket['properties']>): void {
    const { window = 1, keepalive, timeout } = this.settings;
    this.largestPacket = maximumPacketSize ?? LARGEST_PACKET;
    this.publisher = new Publisher(this.version, Math.max(1, Math.min(window, receiveMaximum)), (bytes) =>
      this.write(bytes),
    );
    const watched = {
      socket: this.transport.socket,
      owed: () => this.publisher.inFlight > 0 || this.pongs.length > 0,
      ping: () => void this.ping(),
      listen: () => this.wakeAfter(1),
    };
    this.watchdog = new Watchdog(
      this.scope,
      watched,
      Math.min(keepalive, (serverKeepAlive || Infinity) * 1000),
      timeout,
    );
  }

  private write(bytes: Buffer): void {
    this.watchdog?.sent(bytes.length);
    this.wrote = true;
    this.transport.send(bytes);
  }

  private takeMessage(message: Message): void {
    this.messaged = true;
    if (this.settings.acknowledges) this.acknowledge([message]);
    this.settings.received?.(message);
  }

  private takeAnswer(type: number, bytes: Buffer, body: number, end: number): void {
    if (!this.watchdog) return;
    if (type === PUBACK) this.publisher.acknowledge(bytes, body, end);
    else this.pongs.shift()?.();
    // A broker that answers pings but not messages is no use.
    if (type === PUBACK || this.publisher.inFlight === 0) this.watchdog.answered();
  }

  private afterAnswers(): void {
    const { publisher, wrote, messaged } = this;
    this.wrote = this.messaged = false;
    this.settings.answered?.();
    // Having written, our TCP delays its acknowledgements by 40 ms, and Mosquitto holds further answers back for them.
    if (messaged || (wrote && !this.wrote && publisher.inFlight > 0)) this.transport.socket.acknowledge();
    // Waking for each answer takes four times the CPU. With a full window there are plenty to wait for.
    this.wakeAfter(publisher.hasRoom ? 1 : PUBACK_BYTES * Math.floor(publisher.inFlight / 6) || 1);
  }

  private wakeAfter(bytes: number): void {
    if (bytes !== this.lowWater) this.transport.socket.tune({ lowWater: (this.lowWater = bytes) });
  }
}

function clientOptions(version: 4 | 5, settings: ConnectionSettings, will: Will | undefined): IClientOptions {
  const { endpoint, clientId, lasting, keepalive, timeout } = settings;
  return {
    protocolVersion: version,
    clientId,
    username: settings.username ?? endpoint.username,
    password: settings.password ?? endpoint.password,
    keepalive: Math.ceil(keepalive / 1000),
    will: will && { ...will, qos: 1 },
    clean: !lasting,
    properties: lasting && {
      sessionExpiryInterval: Math.ceil(lasting.sessionExpiry / 1000),
      receiveMaximum: lasting.receiveMaximum,
    },
    // Reconnecting is the gateway's job, and keeping alive the watchdog's.
    reconnectPeriod: 0,
    connectTimeout: 2 * timeout,
    timerVariant: { set: () => 0, clear: () => {} },
    // The cache of every 16-bit number takes megabytes, and the debug log would show the password.
    writeCache: false,
    log: () => {},
  };
}
