const { join } = require('node:path');
const t = require('tap');
const { unpackJson } = require('../../dist/buffer/state');
const { Store } = require('../../dist/buffer/store');
const { mosquitto, subscribe } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { commits, embedded } = require('../support/embedded');
const { gatewayProcess } = require('../support/gateway');
const { link } = require('../support/upstreams');
const { range, sleep, until } = require('../support/wait');

/** The kind of record that holds the buffer's state. */
const STATE = 0x73;

const MEASURES = ['count', 'minimum', 'maximum'];

t.test('after kills and broken links in mid-window, no window on an output is missing or wrong', async (t) => {
  const broker = await mosquitto(t);
  const [got, wire] = [await subscribe(t, broker.url), await link(t, broker.port)];
  const output = (topic, filter) => ({
    type: 'mqtt',
    url: wire.url,
    topic,
    filters: [{ type: 'statistics', measures: MEASURES, ...filter }],
  });
  const outputs = {
    counted: output('counted', { samples: 7 }),
    timed: output('timed', { window: '10s', grace: '1h' }),
  };
  const gateway = await gatewayProcess(t, { buffer: { flush: '50ms' }, outputs });
  let n = 0;
  const post = (count) =>
    gateway.post(
      range(count, (n += count) - count).flatMap((n) =>
        ['a', 'b'].map((asset) => ({ asset, timestamp: 1_780_000_000 + n, readings: { n } })),
      ),
    );
  for (const round of range(8)) {
    wire.mode = ['up', 'deaf', 'up', 'down'][round % 4];
    for (const count of [3, 11, 5]) {
      await post(count);
      // So that the kills fall before and after the memories are copied.
      await sleep(round * 30);
    }
    wire.cut();
    await gateway.stop('SIGKILL');
    await gateway.start();
  }
  wire.mode = 'up';
  wire.cut();
  await post(211 - n);
  for (const [topic, size] of [
    ['counted', 7],
    ['timed', 10],
  ]) {
    const seen = () =>
      [...new Set(got.messages.filter((it) => it.topic === topic).map(({ text }) => text))].map((text) =>
        JSON.parse(text),
      );
    await until(
      'the last window has come',
      () => seen().filter(({ readings }) => readings.n_maximum === 209).length >= 2,
    );
    const wanted = range(210 / size).flatMap((index) =>
      ['a', 'b'].map((asset) => `${asset} ${size},${index * size},${index * size + size - 1}`),
    );
    t.same(
      seen().map(({ asset, readings }) => `${asset} ${Object.values(readings)}`),
      wanted,
      `${topic}: and a repeat is the very same text`,
    );
  }
});

t.test('a quiet window closes, also after a step back; its readings are saved meanwhile', async (t) => {
  const filters = [{ type: 'statistics', window: '10s', measures: 'count' }];
  const gateway = await embedded(t, {
    sources: { feed: { type: 'feed', filters: [{ ...filters[0], asset: 'early' }] } },
    outputs: { up: { type: 'memory', filters: [{ ...filters[0], asset: 'pump' }] } },
  });
  const results = () => gateway.upstream('up').readings.map(({ asset, values }) => `${asset} ${values}`);
  const before = commits.count;
  gateway.emit([1, 2]);
  gateway.emit([1], 'early');
  await gateway.pass(1500);
  t.equal(commits.count, before + 1);
  await gateway.restart();
  gateway.emit([3]);
  gateway.clock.offset -= 600_000;
  await gateway.pass(7000);
  t.same(results(), []);
  await gateway.pass(5000);
  t.same(results().sort(), ['early 1', 'pump 3']);
  await gateway.pass(1000);
  await gateway.restart();
  t.same([results().length, gateway.running.status().outputs[0].backlog], [2, 0], 'a clean stop repeats nothing');
});

t.test('what sigma has learnt, and batch numbers, survive a crash and a reload', async (t) => {
  const [broker, device] = [await mosquitto(t), serialDevice(t)];
  const got = await subscribe(t, broker.url);
  const settings = (baud) => ({
    sources: {
      line: {
        type: 'serial',
        path: device.path,
        baud,
        format: 'csv',
        columns: ['n'],
        settle: '0s',
        filters: [
          { type: 'sigma', learn: 4 },
          { type: 'batch', watch: 'n', level: 10 },
        ],
      },
    },
    outputs: { cloud: { type: 'mqtt', url: broker.url } },
  });
  const gateway = await gatewayProcess(t, settings(9600));
  await device.write('9\n11\n9\n11\n');
  await got.count(4);
  const saved = () => {
    const store = new Store(join(gateway.dataDir, 'data.mdb'), false);
    const state = store.get(STATE, 0);
    return store.close().then(() => state && unpackJson(state).stored === 4);
  };
  await until('it has saved, well before the half minute', saved, 15_000);
  await gateway.stop('SIGKILL');
  await gateway.start();
  await gateway.reload(settings(19_200));
  await device.write('9\n50\n');
  await got.count(6);
  t.same(got.readings.at(-1).readings, { n: 50, check: 'fail', batch: 'batch_00004' });
});
