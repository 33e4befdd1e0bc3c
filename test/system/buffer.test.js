const { randomBytes } = require('node:crypto');
const { readdirSync, rmSync, statSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { ManualClock } = require('../support/clock');
const { commits, embedded } = require('../support/embedded');
const { range, until } = require('../support/wait');

const out = { type: 'memory' };
const YEAR = 365 * 864e5;
const bulky = (numbers, bytes = 60) => {
  const noise = randomBytes(numbers.length * bytes);
  return numbers.map((n, index) => ({ n, pad: noise.toString('hex', index * bytes, (index + 1) * bytes) }));
};
const sizeOnDisk = ({ dataDir }) =>
  readdirSync(dataDir).reduce((sum, name) => sum + statSync(join(dataDir, name)).size, 0);

async function drain(gateway, name = 'a') {
  gateway.upstream(name).resume();
  await until(
    'the backlog is gone',
    () => gateway.running.status().outputs.find((each) => each.name === name).backlog === 0,
  );
  return gateway.upstream(name).values();
}

t.test('the card is written only when data is at risk, and otherwise every 30 s', async (t) => {
  const gateway = await embedded(t, { outputs: { a: out } });
  const commitsIn = async (seconds, sending = true) => {
    const before = commits.count;
    for (const n of range(seconds * 10)) {
      if (sending) gateway.emit([n]);
      await gateway.pass(100);
    }
    return commits.count - before;
  };
  gateway.emit([0]);
  t.equal(gateway.upstream('a').readings.length, 1, 'an output does not wait for a commit');
  t.equal(await commitsIn(60), 2);
  await commitsIn(30, false);
  t.equal(await commitsIn(120, false), 0, 'idle');
  gateway.upstream('a').confirming = false;
  t.equal(await commitsIn(10), 10, 'sent but not confirmed');
  await drain(gateway);
  await gateway.reload({});
  t.equal(await commitsIn(5), 5, 'no output');
});

t.test('a cursor moves on confirmation only, and belongs to the name alone', async (t) => {
  const gateway = await embedded(t, { outputs: { a: out } });
  gateway.emit(range(3));
  gateway.upstream('a').confirming = false;
  gateway.emit(range(2, 3));
  await gateway.restart({ outputs: { b: out, a: { ...out, filters: [{ type: 'scale', offset: 10 }] } } });
  t.same(await drain(gateway), [0, 1, 2, 3, 4, 13, 14]);
  t.same(await drain(gateway, 'b'), range(5), 'a new output gets the history');
});

t.test('ids rise after the store is lost, after the clock goes back, and after the whole folder is lost', async (t) => {
  const gateway = await embedded(t, { outputs: { a: out } });
  const disasters = [
    () => (gateway.clock.offset -= 50 * YEAR),
    () => rmSync(join(gateway.dataDir, 'data.mdb')),
    () => rmSync(join(gateway.dataDir, 'ids')),
    () => rmSync(gateway.dataDir, { recursive: true }) ?? (gateway.clock.offset += 50 * YEAR + 60_000),
  ];
  for (const disaster of disasters) {
    gateway.emit(range(70_000));
    await drain(gateway);
    await gateway.stop();
    disaster();
    await gateway.start();
  }
  gateway.emit([0]);
  const ids = gateway.upstream('a').readings.map(({ id }) => id);
  t.equal(ids.length, 280_001);
  t.ok(ids.every((id, index) => index === 0 || id > ids[index - 1]));
});

t.test('a reading of four datapoints takes under 10 bytes, with a commit every second as in a burst', async (t) => {
  for (const perCommit of [10, 10_000]) {
    const gateway = await embedded(t);
    const noise = (size) => Math.round(Math.random() * size);
    const fill = async (count) => {
      for (let n = 0; n < count;) {
        for (const end = n + perCommit; n < end; n++) {
          gateway.clock.now += 99.9 + noise(200) / 1000;
          gateway.emit([
            { n, temperature: (200 + noise(50)) / 10, humidity: 40 + noise(20), pressure: (10_000 + noise(200)) / 10 },
          ]);
        }
        await gateway.pass(0);
      }
      return gateway.running.status().buffer.bytes;
    };
    const perReading = (-(await fill(1000)) + (await fill(20_000))) / 20_000;
    t.ok(perReading > 3 && perReading < 10, `${perReading} bytes`);
  }
});

for (const [maxSize, bytes, perPost, padding] of [
  ['256kB', 256e3, 20, 60],
  ['2MB', 2e6, 500, 60],
  ['2MB', 2e6, 1, 20_000],
]) {
  t.test(`drop-oldest holds ${maxSize}, and counts exactly what goes`, async (t) => {
    const gateway = await embedded(t, { buffer: { maxSize }, outputs: { a: out } });
    await gateway.store(bulky(range(perPost), padding));
    await drain(gateway);
    gateway.upstream('a').open = false;
    const total = perPost * Math.ceil((5 * bytes) / padding / perPost);
    let largest = 0;
    for (let n = perPost; n < total; n += perPost) {
      await gateway.store(bulky(range(perPost, n), padding));
      largest = Math.max(largest, sizeOnDisk(gateway));
    }
    t.ok(largest <= bytes, `${largest} bytes on disk`);
    await gateway.restart();
    const { BUFFERED, PURGED, UNSNPURGED } = gateway.counters();
    t.ok(BUFFERED * padding > bytes / 5, `${BUFFERED} are held`);
    t.same([PURGED, UNSNPURGED], [total - BUFFERED, total - BUFFERED - perPost]);
    t.same(await drain(gateway), [...range(perPost), ...range(BUFFERED, total - BUFFERED)]);
    t.match(gateway.log.join('\n'), /dropped the \d+ oldest undelivered readings/);
    t.notMatch(gateway.log.join('\n'), /damaged|cannot store/);
  });
}

t.test('readings that are purged while on their way count as unsent only if they then fail', async (t) => {
  for (const fails of [false, true]) {
    const gateway = await embedded(t, { buffer: { maxSize: '256kB' }, outputs: { a: out } });
    const upstream = Object.assign(gateway.upstream('a'), { confirming: false });
    for (const n of range(100)) await gateway.store(bulky(range(50, 50 * n)));
    if (fails) {
      upstream.session.fail(new Error('cut'));
      await until(
        'it has connected again',
        () => (gateway.clock.advance(100), gateway.running.status().outputs[0].health === 'up'),
      );
    }
    await drain(gateway);
    const { UNSNPURGED, a } = gateway.counters();
    t.ok(UNSNPURGED > 0);
    t.equal(a + UNSNPURGED, 5000);
  }
});

t.test('refuse-new holds its size, keeps the oldest, and takes readings again once they are delivered', async (t) => {
  const gateway = await embedded(
    t,
    { buffer: { maxSize: '1MB', whenFull: 'refuse-new' }, outputs: { a: out } },
    { closed: ['a'] },
  );
  let taken = 0;
  while (
    await gateway.store(bulky(range(100, taken))).then(
      () => true,
      () => false,
    )
  )
    taken += 100;
  gateway.emit(range(7));
  t.ok(taken > 7000 && sizeOnDisk(gateway) <= 1e6, `${taken} readings in ${sizeOnDisk(gateway)} bytes`);
  t.hasStrict(gateway.counters(), { READINGS: taken, BUFFERED: taken, DISCARDED: 107, PURGED: 0, UNSNPURGED: 0 });
  t.match(gateway.running.status(), { health: 'red', buffer: { problem: 'the buffer is full' } });
  await drain(gateway);
  for (const n of range(200)) await gateway.store(bulky(range(100, taken + 100 * n)));
  t.same(await drain(gateway), range(taken + 20_000));
  t.ok(sizeOnDisk(gateway) <= 1e6);
  t.hasStrict(gateway.counters(), { PURGED: taken + 20_000 - gateway.counters().BUFFERED, UNSNPURGED: 0 });
});

t.test('maxAge removes only delivered readings, and a removed output stops holding them', async (t) => {
  const buffer = { maxAge: '1h' };
  const gateway = await embedded(t, { buffer, outputs: { a: out, b: out } }, { closed: ['b'] });
  const minutes = async (count) => {
    for (let left = count; left > 0; left--) await gateway.pass(60_000);
    return gateway.counters();
  };
  gateway.emit(range(10));
  t.hasStrict(await minutes(70), { BUFFERED: 10, PURGED: 0 });
  gateway.emit(range(5));
  await gateway.restart({ buffer, outputs: { a: out } });
  t.hasStrict(await minutes(1), { BUFFERED: 5, PURGED: 10, UNSNPURGED: 0 });
  gateway.clock.offset += 10 * YEAR;
  t.hasStrict(await minutes(50), { BUFFERED: 5 }, 'a step of the clock purges nothing');
  gateway.clock.offset -= 11 * YEAR;
  t.hasStrict(await minutes(20), { BUFFERED: 0, PURGED: 15 }, 'nor does it hold anything back');
});

t.test('a lowered maxSize shrinks the file at the next start', async (t) => {
  const gateway = await embedded(t, { outputs: { a: out } });
  await gateway.store(bulky(range(40_000)));
  await drain(gateway);
  gateway.upstream('a').open = false;
  await gateway.store(bulky(range(1000, 40_000)));
  await gateway.restart({ buffer: { maxSize: '1MB' }, outputs: { a: out } });
  t.ok(sizeOnDisk(gateway) <= 1e6, `${sizeOnDisk(gateway)} bytes`);
  t.hasStrict(gateway.counters(), { PURGED: 41_000 - gateway.counters().BUFFERED, UNSNPURGED: 0 });
  t.same(await drain(gateway), range(41_000));
});

t.test('readings stamped before the clock was synchronised get their true time', async (t) => {
  const clock = Object.assign(new ManualClock(), { isSynchronised: false });
  const trueOffset = clock.offset;
  const times = [];
  const gateway = await embedded(t, { outputs: { a: out } }, { clock, closed: ['a'] });
  const stamp = async () => {
    times.push((clock.now + trueOffset) * 1000);
    gateway.emit([times.length]);
    await gateway.pass(5000);
  };
  clock.offset = 0;
  await stamp();
  const { Reading } = require('../../dist');
  gateway.intake.emit([Reading.of('device', [['n', 0]], gateway.intake.now(), 123)]);
  times.push(123);
  clock.offset = trueOffset - 864e5;
  await stamp();
  await gateway.restart();
  await stamp();
  Object.assign(clock, { offset: trueOffset, isSynchronised: true });
  await stamp();
  await gateway.restart();
  clock.offset -= 600_000;
  times.push((clock.now + clock.offset) * 1000);
  gateway.emit([9]);
  await drain(gateway);
  t.same(
    gateway.upstream('a').readings.map(({ timestamp }) => timestamp),
    times,
    'and a later step changes none',
  );
});

t.test('a reading that cannot be stored costs only itself', async (t) => {
  const gateway = await embedded(t, { buffer: { maxSize: '1MB' }, outputs: { a: out } });
  gateway.emit([{ n: 1 }, { n: undefined }, { n: 2n ** 64n }, { n: 'x'.repeat(300_000) }, { n: 2 }]);
  t.same([await drain(gateway), gateway.counters().DISCARDED], [[1, 2], 3]);
});

t.test('the smallest buffer takes endless asset names, and refuses for good what can never fit', async (t) => {
  const gateway = await embedded(t, { buffer: { maxSize: '256kB', whenFull: 'refuse-new' }, outputs: { a: out } });
  for (const n of range(1500)) {
    gateway.emit([n], randomBytes(40).toString('hex'));
    if (n % 20 === 0) await gateway.pass(5000);
  }
  await gateway.store([1500]);
  t.same(await drain(gateway), range(1501));
  await t.rejects(gateway.store(bulky(range(110), 500)), { permanent: true });
});
