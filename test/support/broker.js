const { execFileSync } = require('node:child_process');
const { writeFileSync } = require('node:fs');
const { userInfo } = require('node:os');
const { join } = require('node:path');
const mqtt = require('mqtt');
const { accepts, freePort, launch, temporaryFolder } = require('./resources');
const { until } = require('./wait');

/** Mosquitto on loopback. Sessions survive its restarts, so a subscriber misses nothing. */
async function mosquitto(t, { settings = () => [], users, acl, start = true, persistent = true } = {}) {
  const folder = temporaryFolder(t);
  const port = await freePort();
  const file = (name, text) => {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
    return join(folder, name);
  };
  const lines = [
    `user ${userInfo().username}`,
    `persistence ${persistent}`,
    `persistence_location ${folder}/`,
    'max_queued_messages 0',
  ];
  lines.push(`allow_anonymous ${!users}`, `listener ${port} 127.0.0.1`);
  if (acl !== undefined) lines.push(`acl_file ${file('acl', acl)}`);
  if (users) {
    const passwords = file(
      'passwords',
      Object.entries(users)
        .map(([name, password]) => `${name}:${password}\n`)
        .join(''),
    );
    execFileSync('mosquitto_passwd', ['-U', passwords]);
    lines.push(`password_file ${passwords}`);
  }
  const config = file('mosquitto.conf', `${[...lines, ...settings()].join('\n')}\n`);
  const broker = {
    port,
    url: `mqtt://127.0.0.1:${port}`,
    async start() {
      broker.process = launch(t, 'mosquitto', ['-c', config]);
      await until('Mosquitto listens', async () => broker.process.output.includes('running') && accepts(port));
    },
    stop: () => broker.process.end(),
    setAcl(text) {
      file('acl', text);
      broker.process.kill('SIGHUP');
    },
  };
  if (start) await broker.start();
  return broker;
}

let subscribers = 0;

/** Gathers `messages`, and the `readings` in them. */
async function subscribe(t, url, options = {}) {
  const client = mqtt.connect(url, {
    clientId: `test-${process.pid}-${subscribers++}`,
    clean: false,
    reconnectPeriod: 50,
    ...options,
  });
  t.teardown(() => client.endAsync(true));
  const got = {
    messages: [],
    readings: [],
    statuses: [],
    values: (name = 'n') => got.readings.map(({ readings }) => readings[name]),
  };
  client.on('error', () => {});
  client.on('message', (topic, payload, { retain, qos }) => {
    const message = { topic, text: payload.toString(), retain, qos };
    const body = JSON.parse(message.text);
    if (body.state) return got.statuses.push({ ...message, state: body.state });
    got.messages.push(message);
    return got.readings.push(...[body].flat());
  });
  got.count = (count) => until(`${count} readings have come`, () => got.readings.length >= count);
  await client.subscribeAsync('#', { qos: 1 });
  return got;
}

module.exports = { mosquitto, subscribe };
