const { writeFileSync } = require('node:fs');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { gatewayProcess } = require('../support/gateway');
const { freePort } = require('../support/resources');
const { poll, range } = require('../support/wait');

t.test('a reload restarts only what changed, and keeps cursors and backlog', async (t) => {
  const [broker, device] = [await mosquitto(t), serialDevice(t)];
  const got = await subscribe(t, broker.url);
  const sources = { line: { type: 'serial', path: device.path, datapoint: 'n' } };
  const steady = { type: 'mqtt', url: broker.url, topic: 'steady' };
  const moved = { type: 'mqtt', url: `mqtt://127.0.0.1:${await freePort()}`, topic: 'moved' };
  const gateway = await gatewayProcess(t, { sources, outputs: { steady, moved } });
  const on = (name) =>
    got.messages.filter(({ topic }) => topic === name).map(({ text }) => JSON.parse(text).readings.n);
  await device.write('\n1\n2\n3');
  await got.count(2);

  const next = { sources, outputs: { moved: { ...moved, url: broker.url }, steady } };
  await gateway.reload(next);
  await device.write('4\n');
  await got.count(6);
  t.same(
    [on('steady'), on('moved')],
    [
      [1, 2, 34],
      [1, 2, 34],
    ],
    'a line that spans the reload is whole',
  );
  t.equal(gateway.log.match(/outputs.steady: connected/g).length, 1);

  await gateway.counted('moved', 3);
  await gateway.reload({ ...next, outputs: { steady, moved: { ...next.outputs.moved, enabled: false } } });
  await device.write('5\n');
  await got.count(7);
  await gateway.reload(next);
  await got.count(8);
  t.same(on('moved'), [1, 2, 34, 5], 'an output that returns goes on where it was');

  writeFileSync(gateway.file, 'sorces: {}');
  await gateway.reload();
  t.match(
    gateway.log,
    /tidegate.yaml:1: unknown option "sorces". Did you mean "sources"\?\n.*The old one is still running/,
  );
  await gateway.reload({ ...next, dataDir: `${gateway.dataDir}2` });
  t.match(gateway.log, /dataDir needs a restart/);
  await device.write('6\n');
  await got.count(10);
  t.equal(await gateway.stop(), 0);
});

t.test('100,000 assets and a million buffered readings leave memory bounded and the API answering', async (t) => {
  const device = serialDevice(t);
  const sources = {
    line: { type: 'serial', path: device.path, format: 'csv', columns: ['n', 'a', 'b', 'c'], settle: '0s' },
  };
  const outputs = { cloud: { type: 'mqtt', url: `mqtt://127.0.0.1:${await freePort()}` } };
  // A heap this small cannot hold them: the gateway would die.
  const gateway = await gatewayProcess(t, { sources, outputs }, { env: { NODE_OPTIONS: '--max-old-space-size=40' } });
  for (const from of range(50)) {
    await gateway.post(range(2000, from * 2000).map((n) => ({ asset: `asset-${n}`, readings: { [`name-${n}`]: n } })));
  }
  const writing = device.write(
    range(1e6)
      .map((n) => `${n},${n % 97},1.5,${n % 13}\n`)
      .join(''),
  );
  await poll('all are in', async () => (await gateway.get('/fledge/ping')).dataRead === 1.1e6, 120_000);
  await writing;
  const counters = await gateway.counters();
  t.hasStrict(counters, { BUFFERED: 1.1e6, 'asset-1999': 1, 'Other Assets': 1_098_000 });
  t.ok(Object.keys(counters).length < 2020);
});
