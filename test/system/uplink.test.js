const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { ManualClock } = require('../support/clock');
const { embedded } = require('../support/embedded');
const { gatewayProcess } = require('../support/gateway');
const { link, scriptedBroker } = require('../support/upstreams');
const { range, sleep, until } = require('../support/wait');

const cloud = (url, options) => ({ outputs: { cloud: { type: 'mqtt', url, ...options } } });
const unique = (values) => [...new Set(values)];
const withLarge = (large) =>
  range(40).map((n) => ({ asset: 'pump', readings: { n, pad: 'x'.repeat(large.includes(n) ? 3000 : 50) } }));

for (const publishing of [false, true]) {
  t.test(
    `by default a silent link is noticed within 30 s, ${publishing ? 'while publishing' : 'while idle'}`,
    async (t) => {
      const broker = await mosquitto(t);
      const [got, uplink, clock] = [await subscribe(t, broker.url), await link(t, broker.port), new ManualClock()];
      const gateway = await embedded(t, cloud(uplink.url), { clock });
      const output = () => gateway.running.status().outputs[0];
      gateway.emit([0]);
      await until('it is confirmed', () => output().readings === 1);
      uplink.mode = 'silent';
      let next = 1;
      for (let seconds = 0; seconds < 28 && output().health === 'up'; seconds++) {
        if (publishing) gateway.emit([next++]);
        await gateway.pass(1000);
        await sleep(2);
      }
      await until('the link is down', () => output().problem);
      t.match(output().problem, /no answer from the broker/);
      uplink.mode = 'up';
      gateway.emit([next++]);
      await gateway.pass(500);
      await got.count(next);
      t.same(got.values(), range(next));
    },
  );
}

t.test('repeats after a reconnect stay within the window', async (t) => {
  const broker = await mosquitto(t);
  const [got, uplink] = [await subscribe(t, broker.url), await link(t, broker.port)];
  const gateway = await gatewayProcess(t, cloud(uplink.url, { window: 30, version: '3.1.1' }));
  await gateway.send([0]);
  await gateway.counted('cloud', 1);
  uplink.mode = 'deaf';
  await gateway.send(range(499, 1));
  await got.count(31);
  uplink.mode = 'up';
  uplink.cut();
  await until('all have come', () => got.values().at(-1) === 499);
  t.same(got.values(), [...range(31), ...range(499, 1)]);
});

for (const [version, batch] of [
  ['5', 1],
  ['5', 16],
  ['3.1.1', 1],
  ['3.1.1', 16],
]) {
  t.test(`too large for the broker: split or set aside, with MQTT ${version} and batch ${batch}`, async (t) => {
    const broker = await mosquitto(t, { settings: () => ['max_packet_size 2000'] });
    const got = await subscribe(t, broker.url);
    const gateway = await gatewayProcess(t, cloud(broker.url, { version, batch }));
    await gateway.post(withLarge([5, 39]));
    await gateway.counted('SETASIDE', 2);
    const others = range(39).filter((n) => n !== 5);
    await until('the others have come', () => got.values().at(-1) === 38);
    t.same(unique(got.values()), others);
    await gateway.stop();
    await gateway.start();
    const kept = await gateway.get('/tidegate/set-aside');
    t.same(
      kept.map(({ output, reading }) => [output, JSON.parse(reading).readings]),
      [39, 5].map((n) => ['cloud', withLarge([n])[n].readings]),
    );
    t.match(kept[0].reason, version === '5' ? /over the broker's limit/ : /hangs up/);
    t.hasStrict(await gateway.counters(), { SETASIDE: 2, cloud: 38 });
  });
}

t.test('what the broker forbids is set aside, but not while it forbids everything', async (t) => {
  const broker = await mosquitto(t, { acl: 'topic read #\n', settings: () => ['max_queued_messages 1000'] });
  const got = await subscribe(t, broker.url);
  const gateway = await gatewayProcess(t, cloud(broker.url, { batch: 4 }));
  await gateway.post(range(60).map((n) => ({ asset: n % 20 < 5 ? 'secret' : 'open', readings: { n } })));
  await gateway.logged(/upstream takes no readings, so they are kept \(the broker refused it: not authorized/);
  t.equal((await gateway.counters()).SETASIDE, 0);
  broker.setAcl('topic read #\ntopic write tidegate/gw/open\n');
  await until('45 have come, repeats aside', () => unique(got.values()).length >= 45);
  await gateway.counted('SETASIDE', 15);
  t.same(
    unique(got.values()).sort((a, b) => a - b),
    range(60).filter((n) => n % 20 >= 5),
  );
});

// With no limit on its queues, Mosquitto 2.0.11 hangs up after every refusal.
t.test('a broker that hangs up after refusing a reading, or the status, gets the other readings', async (t) => {
  for (const [allowed, assets] of [
    ['tidegate/gw/status/#', ['open', 'secret', 'open']],
    ['none', ['open', 'open']],
  ]) {
    const broker = await mosquitto(t, { acl: `topic read #\ntopic write tidegate/gw/open\ntopic write ${allowed}\n` });
    const got = await subscribe(t, broker.url);
    const gateway = await gatewayProcess(t, cloud(broker.url));
    await gateway.post(assets.map((asset, n) => ({ asset, readings: { n } })));
    await gateway.counted('cloud', 2);
    await until('two have come, repeats aside', () => unique(got.values()).length >= 2);
    t.same([unique(got.values()), (await gateway.counters()).SETASIDE], [[0, assets.length - 1], assets.length - 2]);
  }
});

t.test('a broker that takes the status but no reading gets only so many set aside', async (t) => {
  const broker = await scriptedBroker(t, (text) => (text.includes('"state"') ? 0 : 0x87));
  const gateway = await gatewayProcess(t, cloud(broker.url, { window: 20 }));
  await gateway.send(range(3000));
  await gateway.logged(/upstream takes no readings/);
  broker.judge = () => 0;
  await gateway.counted('cloud', 3000 - (await gateway.counters()).SETASIDE);
  t.ok((await gateway.counters()).SETASIDE <= 120);
});

t.test('a long run of forbidden readings does not block those behind it', async (t) => {
  const broker = await scriptedBroker(t, (text) => (text.includes('secret') ? 0x87 : 0));
  const gateway = await gatewayProcess(t, cloud(broker.url));
  await gateway.post(range(2002).map((n) => ({ asset: n % 2001 ? 'secret' : 'open', readings: { n } })));
  await gateway.counted('cloud', 2);
  t.same([unique(broker.taken), (await gateway.counters()).SETASIDE], [[0, 2001], 2000]);
});

t.test('a passing spell of refusals sets nothing aside, and one bad reading repeats no batch', async (t) => {
  let count = 0;
  const broker = await scriptedBroker(t, (text) =>
    (++count > 5 && count < 12) || text.includes('"n":700}') ? 0x80 : 0,
  );
  const gateway = await gatewayProcess(t, cloud(broker.url, { batch: 100 }));
  await gateway.send(range(3000));
  await gateway.counted('cloud', 2999);
  t.same(
    broker.taken.toSorted((a, b) => a - b),
    range(3000).toSpliced(700, 1),
  );
});

t.test('with no status, a broker that starts to hang up on everything is an outage', async (t) => {
  const broker = await scriptedBroker(t, () => 0);
  const gateway = await embedded(t, cloud(broker.url, { status: false }));
  const run = (what, condition) => until(what, async () => (await gateway.pass(250), condition()));
  gateway.emit([0]);
  await run('one is confirmed', () => gateway.counters().cloud === 1);
  broker.judge = () => 'close';
  gateway.emit([1, 2]);
  await run('it has tried many times', () => broker.connections > 10);
  broker.judge = () => 0;
  await t.resolves(run('all are confirmed', () => gateway.counters().cloud === 3));
});

const OUTAGES = {
  'closes on every message': () => () => 'close',
  'is over its quota': () => (text) => (text.includes('"state"') ? 0 : 0x97),
  'ignores every reading': () => (text) => (text.includes('"state"') ? 0 : 'ignore'),
  'dies after two messages of any kind': (broker) => {
    let [connection, count] = [0, 0];
    return (text) => {
      if (connection !== broker.connections) [connection, count] = [broker.connections, 0];
      return ++count > 2 || !text.includes('"state"') ? 'close' : 0;
    };
  },
};

for (const [name, judge] of Object.entries(OUTAGES)) {
  t.test(`a broker that ${name} is an outage, and nothing is set aside`, async (t) => {
    const broker = await scriptedBroker(t);
    broker.judge = judge(broker);
    const gateway = await embedded(t, cloud(broker.url));
    const run = (what, condition) => until(what, async () => (await gateway.pass(250), condition()));
    gateway.emit(range(10));
    await run('it has tried many times', () => broker.connections > 8);
    broker.judge = () => 0;
    await run('all are confirmed', () => gateway.counters().cloud === 10);
    t.same([unique(broker.taken), gateway.counters().SETASIDE], [range(10), 0]);
  });
}
