const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { certificates } = require('../support/certificates');
const { gatewayProcess } = require('../support/gateway');
const { freePort } = require('../support/resources');
const { range, until } = require('../support/wait');

t.test('every version and transport delivers, each output by itself', async (t) => {
  const files = certificates(t);
  const [tls, ws, wss, dead] = [await freePort(), await freePort(), await freePort(), await freePort()];
  const secured = [`cafile ${files.ca}`, `certfile ${files.server.cert}`, `keyfile ${files.server.key}`];
  const listener = (port, ...lines) => [`listener ${port} 127.0.0.1`, 'socket_domain ipv4', ...lines];
  const broker = await mosquitto(t, {
    users: { u: 'p@ss hunter2' },
    settings: () => [
      ...listener(tls, ...secured, 'require_certificate true'),
      ...listener(ws, 'protocol websockets'),
      ...listener(wss, 'protocol websockets', ...secured),
    ],
  });
  const login = { username: 'u', password: 'p@ss hunter2' };
  const got = await subscribe(t, broker.url, login);
  const working = {
    v3: { url: broker.url, version: '3.1.1' },
    v5: { url: broker.url, version: 5 },
    inUrl: { url: `mqtt://u:p%40ss%20hunter2@localhost:${broker.port}`, username: undefined, password: undefined },
    tls: { url: `mqtts://localhost:${tls}`, tls: { ca: files.ca, ...files.client } },
    ws: { url: `ws://127.0.0.1:${ws}/mqtt` },
    wss: { url: `wss://127.0.0.1:${wss}/mqtt`, tls: { ca: files.ca } },
  };
  const failing = {
    dead: [{ url: `mqtt://u:hunter2@127.0.0.1:${dead}` }, /nothing is listening/],
    password: [{ url: broker.url, password: 'hunter2' }, /Not authorized/],
    untrusted: [{ url: `mqtts://127.0.0.1:${tls}`, tls: { ca: files.stranger.cert } }, /tls.ca/],
    anonymous: [{ url: `mqtts://127.0.0.1:${tls}`, tls: { ca: files.ca } }, /certificate/],
    plain: [{ url: `mqtt://127.0.0.1:${tls}` }, /TLS|not speak MQTT/],
  };
  const all = [...Object.entries(working), ...Object.entries(failing).map(([name, [options]]) => [name, options])];
  const outputs = Object.fromEntries(
    all.map(([name, options]) => [name, { type: 'mqtt', topic: '{output}', ...login, ...options }]),
  );
  const gateway = await gatewayProcess(t, { logLevel: 'debug', outputs });
  await gateway.send(range(300));
  await got.count(6 * 300);
  for (const name of Object.keys(working)) {
    t.same(
      got.messages.filter(({ topic }) => topic === name).map(({ text }) => JSON.parse(text).readings.n),
      range(300),
      name,
    );
  }
  const status = await gateway.status();
  for (const [name, [, problem]] of Object.entries(failing))
    t.match(
      status.outputs.find((each) => each.name === name),
      { problem, backlog: 300 },
      name,
    );
  t.match(broker.process.output, /\(p2,[^]*\(p5,|\(p5,[^]*\(p2,/, 'Mosquitto saw both versions');
  t.notMatch(gateway.log + JSON.stringify(status), /hunter2/);
  t.equal(await gateway.stop(), 0);
  t.equal(got.readings.length, 6 * 300, 'nothing was repeated');
});

t.test('batches are arrays, keep the order across assets, and do not wait to fill', async (t) => {
  const broker = await mosquitto(t);
  const got = await subscribe(t, broker.url);
  const gateway = await gatewayProcess(t, { outputs: { cloud: { type: 'mqtt', url: broker.url, batch: 100 } } });
  await gateway.post(range(260).map((n) => ({ asset: n === 250 ? 'b' : 'a', readings: { n } })));
  await got.count(260);
  t.same(got.values(), range(260));
  t.same(
    got.messages.map(({ topic, text }) => `${topic.at(-1)}${JSON.parse(text).length}`),
    ['a100', 'a100', 'a50', 'b1', 'a9'],
  );
});

t.test('no asset name harms a topic', async (t) => {
  const broker = await mosquitto(t);
  const got = await subscribe(t, broker.url);
  const gateway = await gatewayProcess(t, {
    outputs: { cloud: { type: 'mqtt', url: broker.url, topic: '{asset}/{gateway}' } },
  });
  const assets = ['a+b#c/d\0e', '$SYS', '\ud800\uffff\n', 'é{gateway}$&', 'x'.repeat(70_000)];
  await gateway.post(assets.map((asset) => ({ asset, readings: { n: 1 } })));
  await got.count(5);
  t.same(
    got.readings.map(({ asset }) => asset),
    assets,
  );
  t.same(
    got.messages.map(({ topic }) => topic),
    ['a_b_c_d_e', '_SYS', '___', 'é{gateway}$&', 'x'.repeat(1000)].map((level) => `${level}/gw`),
  );
});

t.test('the status is retained, and goes offline on a stop and on a crash', async (t) => {
  const broker = await mosquitto(t);
  const watcher = await subscribe(t, broker.url);
  const gateway = await gatewayProcess(t, { outputs: { cloud: { type: 'mqtt', url: broker.url } } });
  const retained = async (count) => {
    await until('the status has changed', () => watcher.statuses.length === count);
    const late = await subscribe(t, broker.url);
    const { topic, state, retain } = await until('a late subscriber has it', () => late.statuses[0]);
    return retain && `${topic} ${state}`;
  };
  t.equal(await retained(1), 'tidegate/gw/status/cloud online');
  await gateway.stop();
  t.equal(await retained(2), 'tidegate/gw/status/cloud offline');
  await gateway.start();
  await retained(3);
  await gateway.stop('SIGKILL');
  t.equal(await retained(4), 'tidegate/gw/status/cloud offline');
});

t.test("an output's filters are its own, and what they drop is UNSENT", async (t) => {
  const broker = await mosquitto(t);
  const got = await subscribe(t, broker.url);
  const filters = [
    { type: 'conformance', rules: [{ datapoint: 'n', max: 1 }], action: 'remove' },
    { type: 'scale', offset: 100 },
  ];
  const output = { type: 'mqtt', url: broker.url };
  const gateway = await gatewayProcess(t, {
    outputs: { few: { ...output, filters }, all: output, none: { ...output, asset: 'other' } },
  });
  await gateway.send(range(5));
  await gateway.counted('UNSENT', 8);
  await got.count(7);
  t.same(
    got.values().sort((a, b) => a - b),
    [0, 1, 2, 3, 4, 100, 101],
  );
  await gateway.counted('Readings Sent', 7);
  t.same(
    (await gateway.status()).outputs.map(({ readings, backlog }) => [readings, backlog]),
    [
      [2, 0],
      [5, 0],
      [0, 0],
    ],
  );
});

t.test('the embedded broker wants its password, and an output falls back to its MQTT 3.1.1', async (t) => {
  const listen = `127.0.0.1:${await freePort()}`;
  const login = { username: 'u', password: 'p' };
  const outputs = {
    inner: { type: 'mqtt', url: 'embedded', listen, ...login },
    outer: { type: 'mqtt', url: `mqtt://${listen}`, ...login },
  };
  const gateway = await gatewayProcess(t, { outputs: { ...outputs, wrong: { ...outputs.outer, password: 'q' } } });
  const got = await subscribe(t, `mqtt://${listen}`, login);
  await gateway.send([1]);
  await got.count(2);
  t.same(got.values(), [1, 1]);
  await t.resolves(gateway.logged(/outputs.wrong: .*Bad username or password/));
  t.equal(await gateway.stop(), 0);
});
