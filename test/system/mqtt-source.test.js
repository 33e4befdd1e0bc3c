const mqtt = require('mqtt');
const t = require('tap');
const { Store } = require('../../dist/buffer/store');
const { SourceRunner } = require('../../dist/gateway/source-runner');
const { matchesFilter } = require('../../dist/mqtt/topic');
const { mosquitto } = require('../support/broker');
const { configure } = require('../support/configure');
const { datapoints, live } = require('../support/live');
const { freePort } = require('../support/resources');
const { range, until } = require('../support/wait');

const withSource = (source, more) => ({
  sources: { in: { type: 'mqtt', ...source } },
  outputs: { up: { type: 'memory' } },
  ...more,
});
const isUp = (gateway) => until('the source is up', () => gateway.running.status().sources[0].health === 'up');

async function sensor(t, url) {
  const client = await mqtt.connectAsync(url, { reconnectPeriod: 0 });
  t.teardown(() => client.endAsync(true));
  return (topic, payload, options) => client.publishAsync(topic, payload, { qos: 1, ...options });
}

/** Keeps commits from ending until `release` is called. */
function holdCommits(t) {
  const { commit } = Store.prototype;
  const held = { waiting: 0 };
  const gate = new Promise((resolve) => (held.release = () => resolve((Store.prototype.commit = commit))));
  Store.prototype.commit = function (...args) {
    held.waiting++;
    return commit.apply(this, args).then((result) => gate.then(() => result));
  };
  t.teardown(held.release);
  return held;
}

t.test('from a broker', async (t) => {
  const broker = await mosquitto(t);
  const send = await sensor(t, broker.url);

  await t.test('what sensors send becomes readings, and what cannot is counted and not sent again', async (t) => {
    await send('home/old/state', '{"n":0}', { retain: true });
    const gateway = await live(t, withSource({ url: broker.url, topic: 'home/+/state', asset: 'room-{2}' }));
    await isUp(gateway);
    const payloads = [
      '{\n "t": 21.5\n}',
      '-4',
      'ON',
      '[{"a":1},{"a":2}]',
      '{"cut":',
      Buffer.alloc(3e6, 49),
      '',
      Buffer.of(255),
      '{"last":true}',
    ];
    for (const payload of payloads) await send('home/hall/state', payload);
    const upstream = gateway.upstream('up');
    await upstream.count(6);
    t.same(upstream.readings.map(datapoints), [
      { t: 21.5 },
      { value: -4 },
      { value: 'ON' },
      { a: 1 },
      { a: 2 },
      { last: true },
    ]);
    t.same([upstream.readings[0].asset, gateway.counters().DISCARDED], ['room-hall', 3]);

    await gateway.restart(withSource({ url: broker.url, topic: ['csv/#'], format: 'csv', columns: ['a', 'b'] }));
    await isUp(gateway);
    await send('home/hall/state', '9,9');
    await send('csv/x', '1,2\n3,4', { qos: 0 });
    await upstream.count(8);
    t.same(
      upstream.readings.slice(6).map((it) => [it.asset, ...it.values]),
      [
        ['csv/x', 1, 2],
        ['csv/x', 3, 4],
      ],
    );
    t.equal(gateway.counters().DISCARDED, 3);
  });

  await t.test('what the broker has kept is taken a part at a time, not all into memory', async (t) => {
    const gateway = await live(
      t,
      withSource({ url: broker.url, topic: 'bulk', format: 'csv', columns: ['n'] }, { outputs: {} }),
    );
    await isUp(gateway);
    await gateway.stop();
    await Promise.all(range(4).map(() => send('bulk', '1\n'.repeat(5000))));
    const [{ store }, sizes] = [SourceRunner.prototype, []];
    SourceRunner.prototype.store = function (readings) {
      sizes.push(readings.length);
      return store.call(this, readings);
    };
    t.teardown(() => void (SourceRunner.prototype.store = store));
    await gateway.start();
    await until('all are stored', () => gateway.counters().READINGS === 20_000);
    t.same(sizes, [5000, 5000, 5000, 5000]);
  });

  for (const version of ['5', '3.1.1']) {
    await t.test(
      `MQTT ${version}: it acknowledges after the commit, and fetches what came while it was away`,
      async (t) => {
        const topic = `meter/${version}`;
        const gateway = await live(t, withSource({ url: broker.url, topic, version }));
        await isUp(gateway);
        let acknowledged = false;
        gateway.running.tap.watch(({ type, bytes }) => (acknowledged ||= type === 'send' && bytes[0] === 0x40));
        const held = holdCommits(t);
        await send(topic, '{"n":0}');
        await until('a commit is under way', () => held.waiting > 0);
        await send('elsewhere', '');
        t.notOk(acknowledged);
        held.release();
        await until('it is acknowledged', () => acknowledged);
        await gateway.stop();
        await Promise.all(range(300, 1).map((n) => send(topic, `{"n":${n}}`)));
        await gateway.start();
        await gateway.upstream('up').count(301);
        t.same([gateway.upstream('up').values(), gateway.upstream('up').readings[0].asset], [range(301), 'in']);
      },
    );
  }
});

t.test('with the embedded broker, a sensor itself is acknowledged only after the commit', async (t) => {
  const listen = `127.0.0.1:${await freePort()}`;
  const gateway = await live(t, withSource({ url: 'embedded', listen, topic: 'tele/#' }));
  await isUp(gateway);
  const [send, other] = [await sensor(t, `mqtt://${listen}`), await sensor(t, `mqtt://${listen}`)];
  const held = holdCommits(t);
  let acknowledged = false;
  const sent = send('tele/plug', '{"n":1}').then(() => (acknowledged = true));
  await until('a commit is under way', () => held.waiting > 0);
  await other('cmnd/plug', '{"n":2}');
  t.notOk(acknowledged);
  held.release();
  await sent;
  t.same(gateway.upstream('up').values(), [1]);
});

t.test('topic filters', async (t) => {
  const cases = {
    'a/# a': true,
    'a/+ a': false,
    'a/+ a/': true,
    '+/b a/b/c': false,
    '# $SYS/x': false,
    'a/+/# a/b': true,
    'a b': false,
  };
  for (const [pair, expected] of Object.entries(cases)) t.equal(matchesFilter(...pair.split(' ')), expected, pair);
  for (const topic of ['a/#/b', 'a+', 'a#'])
    await t.rejects(configure({ sources: { s: { type: 'mqtt', url: 'embedded', topic } } }), /one whole level/, topic);
});
