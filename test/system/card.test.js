const { randomBytes } = require('node:crypto');
const { rmSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { card } = require('../support/card');
const { serialDevice } = require('../support/device');
const { gatewayProcess } = require('../support/gateway');
const { needsRoot } = require('../support/resources');
const { link } = require('../support/upstreams');
const { range, until } = require('../support/wait');

async function setUp(t, before = () => {}) {
  const [disk, device, broker] = [card(t, 16), serialDevice(t), await mosquitto(t)];
  const [got, uplink] = [await subscribe(t, broker.url), await link(t, broker.port)];
  const filler = join(disk.path, 'filler');
  const fill = () => t.throws(() => writeFileSync(filler, Buffer.alloc(32e6)), { code: 'ENOSPC' });
  before({ disk, fill });
  const gateway = await gatewayProcess(t, {
    dataDir: join(disk.path, 'data'),
    sources: { line: { type: 'serial', path: device.path, datapoint: 'n', settle: '0s' } },
    outputs: { cloud: { type: 'mqtt', url: uplink.url } },
  });
  const arrives = (n) => until(`${n} has come`, () => got.values().includes(n));
  const recovers = (n) => until('a post is taken', async () => (await gateway.send([n])) === 200);
  return { disk, device, got, uplink, gateway, fill, arrives, recovers, free: () => rmSync(filler) };
}

t.test(
  'a card that fills up: it refuses, keeps what it acknowledged, and recovers once that is delivered',
  needsRoot,
  async (t) => {
    const { device, got, uplink, gateway, fill, arrives, recovers } = await setUp(t);
    const post = (n) =>
      gateway.post(range(20, n).map((n) => ({ asset: 'a', readings: { n, pad: randomBytes(200).toString('hex') } })));
    uplink.mode = 'down';
    uplink.cut();
    let taken = 0;
    for (; taken < 2000; taken += 20) await post(taken);
    fill();
    let answer;
    while ((answer = await post(taken)).status === 200) taken += 20;
    t.same(answer, { status: 503, body: { message: 'the card is full' } });
    t.match(await gateway.status(), { health: 'red', buffer: { problem: 'the card is full' } });
    await device.write('-1\n');
    uplink.mode = 'up';
    await arrives(-1);
    t.same(got.values().slice(0, taken), range(taken));
    await recovers(-2);
    t.hasStrict(await gateway.counters(), { UNSNPURGED: 0 });
    t.equal(await gateway.stop(), 0);
  },
);

t.test('a card that turns read-only: it forwards, refuses, and recovers with nothing lost', needsRoot, async (t) => {
  const { disk, device, got, uplink, gateway, arrives, recovers } = await setUp(t);
  const files = ['data.mdb', 'ids'].map((name) => join(gateway.dataDir, name));
  disk.freeze(true, ...files);
  t.same(await gateway.post([{ asset: 'a', readings: { n: 0 } }]), {
    status: 503,
    body: { message: 'the card is read-only' },
  });
  await device.write('1\n');
  await arrives(1);
  uplink.mode = 'down';
  uplink.cut();
  await device.write('2\n');
  disk.freeze(false, ...files);
  await recovers(3);
  await gateway.stop('SIGKILL');
  uplink.mode = 'up';
  await gateway.start();
  await arrives(3);
  t.same([...new Set(got.values())], range(4));
});

t.test('starting on a read-only card, it delivers the backlog and then live readings', needsRoot, async (t) => {
  const { disk, device, got, uplink, gateway, arrives, recovers } = await setUp(t);
  uplink.mode = 'down';
  uplink.cut();
  await gateway.send([0, 1]);
  await gateway.stop();
  disk.remount('ro');
  uplink.mode = 'up';
  await gateway.start();
  await device.write('2\n');
  await arrives(2);
  t.equal(await gateway.send([-1]), 503);
  disk.remount('rw');
  await recovers(3);
  await arrives(3);
  t.same(got.values(), range(4));
  t.equal(new Set(got.readings.map(({ id }) => id)).size, 4);
});

for (const [name, harm, mend] of [
  ['full', ({ fill }) => fill(), ({ free }) => free()],
  ['read-only', ({ disk }) => disk.remount('ro'), ({ disk }) => disk.remount('rw')],
]) {
  t.test(`a first start on a ${name} card forwards, and makes its store when it can`, needsRoot, async (t) => {
    const all = await setUp(t, harm);
    await all.device.write('0\n');
    await all.arrives(0);
    t.match((await all.gateway.status()).buffer.problem, name);
    mend(all);
    await all.recovers(1);
    await all.gateway.stop('SIGKILL');
    await all.gateway.start();
    t.hasStrict(await all.gateway.counters(), { READINGS: 2, BUFFERED: 2 });
  });
}

t.test('a file system that dies leaves the gateway forwarding', needsRoot, async (t) => {
  const { disk, device, gateway, arrives } = await setUp(t);
  await gateway.send([0]);
  await arrives(0);
  disk.cutPower();
  t.equal(await gateway.send([1]), 503);
  await device.write('2\n');
  await arrives(2);
  t.equal((await gateway.status()).health, 'red');
});
