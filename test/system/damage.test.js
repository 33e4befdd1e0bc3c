const {
  closeSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  writeFileSync,
  writeSync,
} = require('node:fs');
const { join } = require('node:path');
const t = require('tap');

const { Store } = require('../../dist/buffer/store');
const { embedded } = require('../support/embedded');
const { gatewayProcess } = require('../support/gateway');
const { temporaryFolder } = require('../support/resources');
const { range, until } = require('../support/wait');

const PAGE = 4096;
const settings = { outputs: { a: { type: 'memory' } } };
const datapoints = (n) => ({ n, square: (n * n) % 9973, root: Math.sqrt(n) });

/** A stopped gateway whose store holds `count` unsent readings, and that store's bytes. */
async function filled(t, count) {
  const gateway = await embedded(t, settings, { closed: ['a'] });
  for (let n = 0; n < count; n += count / 20) await gateway.store(range(count / 20, n).map(datapoints));
  await gateway.stop();
  const file = join(gateway.dataDir, 'data.mdb');
  return { gateway, file, sound: readFileSync(file) };
}

/** Starts on what is there, adds a reading, and gives the old readings that were delivered. */
async function survivors(gateway) {
  const upstream = Object.assign(gateway.upstream('a'), { readings: [], open: true });
  gateway.log.length = 0;
  await gateway.start();
  await gateway.store([-1]);
  await until('the new reading is delivered', () => upstream.readings.at(-1)?.get('n') === -1);
  await gateway.stop();
  const old = upstream.readings.slice(0, -1);
  const wrong = old.find(
    (reading, index) =>
      `${reading.values}` !== `${Object.values(datapoints(reading.get('n')))}` || reading.id <= old[index - 1]?.id,
  );
  if (wrong || upstream.readings.at(-1).id <= old.at(-1)?.id) throw new Error('a wrong value or id was delivered');
  return old.length;
}

const flip = (bytes, at, bit = 0) => Object.assign(Buffer.from(bytes), { [at]: bytes[at] ^ (1 << bit) });

t.test('what is readable is saved, and the damaged file is set aside', async (t) => {
  const { gateway, file, sound } = await filled(t, 10_000);
  const cases = {
    'both headers zeroed': [Buffer.from(sound).fill(0, 0, 2 * PAGE), 10_000, 10_000],
    'cut short': [sound.subarray(0, 20 * PAGE + 100), 1000, 9999],
    'pages zeroed': [Buffer.from(sound).fill(0, 15 * PAGE, 25 * PAGE), 5000, 9999],
    'all zeroed': [Buffer.alloc(sound.length), 0, 0],
    empty: [Buffer.alloc(0), 0, 0],
    'something else': [Buffer.from('hello'), 0, 0],
  };
  for (const [name, [bytes, least, most]] of Object.entries(cases)) {
    writeFileSync(file, bytes);
    const saved = await survivors(gateway);
    t.ok(saved >= least && saved <= most, `${name}: ${saved} saved`);
    t.match(gateway.log.join('\n'), new RegExp(`was damaged: .* Saved ${saved} readings .* set aside`));
    t.ok(readFileSync(join(gateway.dataDir, 'data.damaged')).equals(bytes));
    await survivors(gateway);
    t.notMatch(gateway.log.join('\n'), /damaged/, 'the new store is sound');
  }
});

t.test('a flipped bit never crashes, never gives a wrong value, and costs at most a block, counted', async (t) => {
  const { gateway, file, sound } = await filled(t, 3000);
  let state = 7;
  const random = (below) => Math.floor(((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * below);
  const pages = sound.findLastIndex((byte) => byte !== 0) / PAGE;
  // LMDB's own structure is in the headers, and at the two ends of each page.
  const places = [
    () => random(2) * PAGE + random(168),
    () => random(pages) * PAGE + random(48),
    () => (random(pages) + 1) * PAGE - 1 - random(400),
    () => random(pages * PAGE),
  ];
  let repairs = 0;
  const faults = [];
  for (const round of range(Number(process.env.FLIPS ?? 200))) {
    const [at, bit] = [places[round % 4](), random(8)];
    writeFileSync(file, flip(sound, at, bit));
    const saved = await survivors(gateway);
    const said = gateway.log.some((line) => /was damaged/.test(line));
    repairs += said;
    if (saved < 2400 || (saved < 3000 && !said) || gateway.counters().UNSNPURGED !== 3000 - saved)
      faults.push({ at, bit, saved, said });
  }
  t.same(faults, []);
  t.ok(repairs > 40, `${repairs} flips needed a repair`);
});

t.test('damage that appears while running is skipped, and mended at the next start', async (t) => {
  const { gateway, file, sound } = await filled(t, 3000);
  await gateway.start();
  const fd = openSync(file, 'r+');
  const firstBlock = Buffer.from([0x72, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0]);
  for (let at = sound.indexOf(firstBlock); at >= 0; at = sound.indexOf(firstBlock, at + 1))
    writeSync(fd, 'rot', at + 60);
  closeSync(fd);
  gateway.upstream('a').resume();
  await until('the rest is delivered', () => gateway.upstream('a').values().at(-1) === 2999);
  const lost = 3000 - gateway.upstream('a').readings.length;
  t.ok(lost > 0 && lost < 600);
  t.match(gateway.log.join('\n'), /skipped a damaged block/);
  t.equal(gateway.counters().UNSNPURGED, lost);
  await gateway.restart();
  t.ok(existsSync(join(gateway.dataDir, 'data.damaged')));
  t.hasStrict(gateway.counters(), { UNSNPURGED: lost, PURGED: lost, BUFFERED: 3000 - lost });
});

t.test('a store of a newer format is refused untouched, even if it looks damaged', async (t) => {
  const { gateway, file } = await filled(t, 20);
  const store = new Store(file, true);
  await store.commit(99, [{ kind: 0x46, number: 0, record: Buffer.from('2') }], []);
  await store.close();
  for (const bytes of [readFileSync(file), flip(readFileSync(file), 24)]) {
    writeFileSync(file, bytes);
    await t.rejects(gateway.start(), /has format 2, and this Tidegate reads up to 1/);
    t.ok(readFileSync(file).equals(bytes));
  }
});

t.test('a store that another gateway has open is refused untouched', async (t) => {
  const first = await gatewayProcess(t);
  await first.send([1]);
  const files = () => ['data.mdb', 'ids', 'running'].map((name) => readFileSync(join(first.dataDir, name)));
  const before = files();
  const second = await gatewayProcess(t, { dataDir: first.dataDir }, { start: false });
  t.equal(await second.launch().ended, 1);
  t.match(second.log, /^another gateway is using /);
  t.same(files(), before);
  t.equal(await first.send([2]), 200);
});

t.test('a store of format 1 opens whole', async (t) => {
  const dataDir = join(temporaryFolder(t), 'data');
  mkdirSync(dataDir);
  const fixture = join(__dirname, '../fixtures/format-1');
  copyFileSync(join(fixture, 'data.mdb'), join(dataDir, 'data.mdb'));
  const expected = JSON.parse(readFileSync(join(fixture, 'expected.json'), 'utf8'));
  const gateway = await embedded(
    t,
    { dataDir, outputs: { a: { type: 'memory' }, added: { type: 'memory' } } },
    { closed: ['a', 'added'] },
  );
  t.hasStrict(gateway.counters(), expected.counters);
  t.same(
    (await gateway.get('/fledge/statistics/history?key=READINGS')).statistics.map((row) => row.READINGS),
    expected.history,
  );
  const { readingToJson } = require('../../dist/reading/json-write');
  for (const [name, from] of [
    ['a', expected.confirmed],
    ['added', 0],
  ]) {
    gateway.upstream(name).resume();
    await until('all are delivered', () => gateway.upstream(name).readings.length === expected.readings.length - from);
    t.same(gateway.upstream(name).readings.map(readingToJson), expected.readings.slice(from), name);
  }
  t.notMatch(gateway.log.join('\n'), /damaged/);
});

t.test('the smallest store is mended whole', async (t) => {
  const gateway = await embedded(t, { ...settings, buffer: { maxSize: '256kB' } }, { closed: ['a'] });
  await gateway.store(range(5000).map(datapoints));
  await gateway.stop();
  const file = join(gateway.dataDir, 'data.mdb');
  writeFileSync(file, flip(readFileSync(file), 24));
  t.equal(await survivors(gateway), 5000);
});
