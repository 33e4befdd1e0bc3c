const { execFileSync } = require('node:child_process');
const mqtt = require('mqtt');
const t = require('tap');
const { mosquitto } = require('../support/broker');
const { live } = require('../support/live');
const { until } = require('../support/wait');

/** Jinja, which Home Assistant uses, gives the result of each [template, payload]. */
function render(pairs) {
  const script = `import json, sys, jinja2.sandbox
env = jinja2.sandbox.ImmutableSandboxedEnvironment()
print(json.dumps([env.from_string(t).render(value_json=json.loads(p), this={"state": "as before"}) for t, p in json.load(sys.stdin)]))`;
  return JSON.parse(execFileSync('/usr/bin/python3', ['-c', script], { input: JSON.stringify(pairs) }));
}

for (const batch of [1, 10]) {
  t.test(`discovery, with batches of ${batch}`, async (t) => {
    const broker = await mosquitto(t, { persistent: false });
    const client = await mqtt.connectAsync(broker.url, { protocolVersion: 5, reconnectPeriod: 0 });
    t.teardown(() => client.endAsync(true));
    const seen = [];
    client.on('message', (topic, payload, { retain }) => seen.push({ topic, text: `${payload}`, retain }));
    await client.subscribeAsync('#', { rap: true });
    const entities = [
      { datapoint: 'energy', unit: 'kWh', deviceClass: 'energy' },
      { datapoint: 'open', deviceClass: 'door' },
    ];
    const gateway = await live(t, {
      name: 'gw',
      outputs: { ha: { type: 'mqtt', url: broker.url, batch, homeAssistant: { entities } } },
    });
    const odd = `'}}{{ 7*7 }}\\ é😀`;
    gateway.emit([{ energy: 1.5, open: true, [odd]: 'text', wave: Float64Array.of(1) }], 'hall/1');
    gateway.emit([{ energy: 2 }], 'hall+1');
    gateway.emit([{ other: 0 }], 'hall/1');
    const configs = () => seen.filter(({ topic }) => topic.endsWith('/config'));
    const states = () => seen.filter(({ topic }) => topic === 'tidegate/gw/hall_1');
    await until('the readings have come', () => states().length === 3);

    t.equal(configs().length, 5);
    t.ok(
      configs().every(
        ({ topic, retain }) => retain && /^homeassistant\/(binary_)?sensor\/[\w-]+\/[\w-]+\/config$/.test(topic),
      ),
    );
    t.ok(seen.indexOf(configs()[2]) < seen.indexOf(states()[0]), 'an entity is announced before its first value');
    const all = configs().map(({ text }) => JSON.parse(text));
    const [energy, open, text, second] = all;
    t.match(energy, {
      state_topic: 'tidegate/gw/hall_1',
      unit_of_measurement: 'kWh',
      device_class: 'energy',
      state_class: 'total_increasing',
    });
    t.same(
      [new Set(all.map((it) => it.unique_id)).size, new Set(all.map((it) => it.device.identifiers[0])).size],
      [5, 2],
    );
    const status = seen.find(({ topic }) => topic === energy.availability_topic).text;
    const pairs = states().flatMap((state) =>
      [energy, open, text, second].map((it) => [it.value_template, state.text]),
    );
    t.same(render([...pairs, [energy.availability_template, status]]), [
      ...['1.5', open.payload_on, 'text', ''],
      ...['', '', 'as before', '2'],
      ...['', '', 'as before', ''],
      'online',
    ]);

    await until('it listens for Home Assistant', () => gateway.running.status().outputs[0].backlog === 0);
    await client.publishAsync('homeassistant/status', 'online');
    await until('all are announced again', () => configs().length === 10);
    t.same(configs().slice(5), configs().slice(0, 5));
  });
}
