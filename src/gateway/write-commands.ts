import { messageOf } from '../log/printable';
import { Backoff } from '../loop/backoff';
import type { Endpoint } from '../mqtt/broker';
import { MqttConnection } from '../mqtt/connection';
import type { Message } from '../mqtt/message';
import { fillTopic } from '../mqtt/topic';
import { routed } from '../net/routed';
import type { Router } from '../net/router';
import type { Session } from '../net/session';
import { Supervisor, type Surroundings } from '../net/supervisor';
import { parseJson } from '../reading/json-read';
import { valueToJson } from '../reading/json-write';
import { formatTime, timeOfValue } from '../reading/time';
import type { Value } from '../reading/value';
import { identityOf } from './identity';
import type { WriteBack } from './write-back';

const RETRY_MS = [500, 15_000] as const;
const LONGEST_COMMAND = 4096;
/** Commands for one target that bear the very same time. */
const MOST_AT_ONCE = 16;
const MOST_REPLIES_A_SECOND = 200;
const FORM = 'expected {"target": NAME, "value": VALUE, "timestamp": TIME}';

/** Takes commands from an MQTT topic. The session is a clean one, so the broker keeps none while the gateway is away. */
export function listenForCommands(
  writeBack: WriteBack,
  endpoint: Endpoint,
  gateway: string,
  around: Surroundings,
  router: () => Router | undefined,
): void {
  const { settings } = writeBack;
  const { clock } = around.scope;
  const topic = fillTopic(settings.topic, { gateway });
  /** The time of each target's latest command, and those that bore it. */
  const latest = new Map<string, { time: number; texts: string[] }>();

  /** Gives its age in milliseconds. */
  const admit = (target: string, time: number, text: string): number => {
    const age = (clock.wall() - time) / 1000;
    if (Math.abs(age) > settings.maxAge)
      throw new Error(`it is stale: its timestamp is ${Math.round(Math.abs(age) / 1000)} s from the gateway's clock`);
    let last = latest.get(target);
    // After the clock has stepped back, what was the latest lies in the future.
    if (!last || time > last.time || last.time - clock.wall() > settings.maxAge * 1000) last = { time, texts: [] };
    if (time < last.time) throw new Error('it is stale: a later command has come first');
    if (last.texts.includes(text) || last.texts.length === MOST_AT_ONCE) throw new Error('it is a repeat');
    last.texts.push(text);
    if (settings.targets.has(target)) latest.set(target, last);
    return Math.max(age, 0);
  };

  /** Gives the reply. */
  const obey = async ({ payload, retained }: Message): Promise<Map<string, Value>> => {
    const reply = new Map<string, Value>();
    let handed = false;
    try {
      if (!payload || payload.length > LONGEST_COMMAND)
        throw new Error(`a command is at most ${LONGEST_COMMAND} bytes`);
      const command = parseJson(payload.toString(), 1);
      if (!(command instanceof Map)) throw new Error(FORM);
      for (const key of ['id', 'target', 'value']) if (command.has(key)) reply.set(key, command.get(key) as Value);
      const [target, value, time] = [
        command.get('target'),
        command.get('value'),
        timeOfValue(command.get('timestamp')),
      ];
      if (retained) throw new Error('a retained command is never carried out');
      if (typeof target !== 'string' || value === undefined || time === undefined) throw new Error(FORM);
      const age = admit(target, time, payload.toString());
      handed = true;
      await writeBack.set(
        target,
        value,
        `an MQTT command${reply.has('id') ? ` (${valueToJson(reply.get('id') as Value).slice(0, 80)})` : ''}`,
        age,
      );
      reply.set('ok', true);
    } catch (error) {
      if (!handed) around.log.warn(`refused a command: ${messageOf(error)}`);
      reply.set('ok', false).set('error', messageOf(error));
    }
    return reply.set('timestamp', formatTime(clock.wall()));
  };

  const start = async (given: Session): Promise<void> => {
    const session = routed(given, router(), () => supervisor.renew());
    let replies = 0;
    session.scope.every(1000, () => (replies = 0));
    const received = (message: Message): void => {
      // An empty message is how a retained one is cleared.
      if (message.payload?.length === 0) return;
      // A message may come along with the CONNACK, before `opened` has resolved.
      Promise.all([obey(message), opened])
        .then(([reply, connection]) => {
          if (replies++ < MOST_REPLIES_A_SECOND) connection.post(`${topic}/reply`, Buffer.from(valueToJson(reply)));
        })
        .catch(session.scope.report);
    };
    const opened = MqttConnection.open(session, {
      ...settings,
      endpoint,
      clientId:
        settings.clientId ??
        `tidegate${identityOf(session.dataDir, gateway, 'writeBack')
          .map((half) => half.toString(36))
          .join('')}w`,
      intent: { category: 'control', resilience: 'tolerant' },
      received,
      acknowledges: true,
    });
    const connection = await opened;
    session.scope.defer(() => connection.close());
    await connection.subscribe([topic], 1, { retainAsPublished: true });
  };
  const supervisor: Supervisor = new Supervisor(
    around,
    new Backoff(...RETRY_MS),
    { start },
    `taking commands on ${topic}`,
  );
}
