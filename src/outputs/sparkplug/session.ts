import { type ConnectionSettings, MqttConnection } from '../../mqtt/connection';
import type { Message } from '../../mqtt/message';
import { fillTopic } from '../../mqtt/topic';
import type { Session } from '../../net/session';
import type { MqttSettings } from '../mqtt-options';
import { type Link, type OutputContext, Unavailable } from '../output';
import { Devices } from './devices';
import { SparkplugLink } from './link';
import { asksForRebirth, encodeMetric, encodePayload } from './payload';

const NAMESPACE = 'spBv1.0';

/** For as long as an output's configuration stays the same. */
const known = new WeakMap<MqttSettings, Devices>();

function parseState(payload: Buffer | undefined): { online: boolean; timestamp: number } | undefined {
  try {
    const { online, timestamp } = JSON.parse(payload?.toString() ?? '') as Record<string, unknown>;
    return typeof online === 'boolean' && typeof timestamp === 'number' ? { online, timestamp } : undefined;
  } catch {
    return undefined;
  }
}

/** Connects as an edge node (Sparkplug 3.0, 5.4), and resolves once it has been born. */
export async function connectEdgeNode(
  settings: MqttSettings,
  broker: ConnectionSettings,
  context: OutputContext,
  session: Session,
): Promise<Link> {
  const { scope } = session;
  const { group, primaryHost, staleAfter } = settings.sparkplug;
  const node = fillTopic(settings.sparkplug.node, { gateway: context.gateway });
  const topic = (verb: string, device?: string): string =>
    `${NAMESPACE}/${group}/${verb}/${node}${device === undefined ? '' : `/${device}`}`;
  const stateTopic = `${NAMESPACE}/STATE/${primaryHost}`;
  const absent = `the primary host "${primaryHost}" is not online`;

  let bdSeq: Buffer = Buffer.alloc(0);
  const death = (): Buffer => encodePayload(scope.clock.wall(), [bdSeq]);
  const will: ConnectionSettings['will'] = async () => {
    let number = 0;
    number = ((context.remember(() => number) ?? -1) + 1) % 256;
    // After a power cut, the old connection's will may still be to come. It must not pass for the new one's.
    await context.save();
    bdSeq = encodeMetric({ name: 'bdSeq', type: 'Int64', value: number, timestamp: scope.clock.wall() });
    return { topic: topic('NDEATH'), payload: death(), retain: false };
  };

  let link: SparkplugLink | undefined = undefined;
  let host = { online: primaryHost === undefined, timestamp: -Infinity };
  let onHost = (): void => {};
  const received = ({ topic: name, payload, retained }: Message): void => {
    if (name !== stateTopic) return void (payload && !retained && asksForRebirth(payload) && link?.askRebirth());
    const state = parseState(payload);
    // The will of a host's earlier session may come after its next birth.
    if (!state || state.timestamp < host.timestamp) return;
    host = state;
    if (state.online) onHost();
    else if (link) session.fail(new Unavailable(absent, 0));
  };
  const connection = await MqttConnection.open(session, {
    ...broker,
    will: context.probing ? undefined : will,
    received,
    acknowledges: true,
  });
  scope.defer(() => {
    if (link) connection.publisher.publish(Buffer.from(topic('NDEATH')), death(), false, { accept() {}, refuse() {} });
    return connection.close({ withWill: true });
  });
  await connection.subscribe([topic('NCMD'), ...(primaryHost === undefined ? [] : [stateTopic])], 1);

  while (!host.online && !scope.closed) {
    const waiting = scope.child();
    onHost = () => void waiting.close();
    await waiting.sleep(settings.timeout);
    await waiting.close();
    // With other brokers to try, the host may be on one of those.
    if (!host.online && settings.url.length > 1) throw new Unavailable(absent, 0);
    session.complain(host.online ? undefined : absent);
  }
  if (scope.closed) throw new Error('the connection has ended');
  // A probe must not be born, and is sent nothing.
  if (context.probing)
    return { batch: 1, hasRoom: false, send: () => 0, flush() {}, probe: () => Promise.resolve(false) };
  const devices = known.get(settings) ?? new Devices();
  known.set(settings, devices);
  link = new SparkplugLink(connection, { ...settings, topic, bdSeq, devices, staleAfter }, context, scope);
  return link;
}
