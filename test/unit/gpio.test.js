const { execFileSync } = require('node:child_process');
const { closeSync, constants, cpSync, openSync, writeSync } = require('node:fs');
const { join } = require('node:path');
const { setImmediate: turn } = require('node:timers/promises');
const fc = require('fast-check');
const t = require('tap');
const { Reading, Scope } = require('../../dist');
const { detectBoard } = require('../../dist/hardware/board');
const { watchEvents } = require('../../dist/hardware/gpio/chardev');
const { Debouncer } = require('../../dist/hardware/gpio/debounce');
const { drivers } = require('../../dist/hardware/gpio/driver');
const { locate } = require('../../dist/hardware/gpio/locate');
const { configure } = require('../support/configure');
const { commits, embedded } = require('../support/embedded');
const { temporaryFolder } = require('../support/resources');
const { range, until } = require('../support/wait');

// The drivers themselves meet a kernel in ./build.sh test-image. Here a chip in memory stands behind their seam.
function fakeChip() {
  const chip = { levels: new Map(), writes: [], inputs: new Map() };
  const driver = {
    chips() {
      if (chip.failure) throw chip.failure;
      return [{ name: 'gpiochip0', label: 'fake', lines: 32 }];
    },
    input(scope, { offset }, request) {
      chip.inputs.set(offset, request);
      return () => chip.levels.get(offset) ?? false;
    },
    output(scope, line, initial) {
      chip.writes.push(initial);
      scope.defer(() => void chip.writes.push('released'));
      return (level) => chip.writes.push(level);
    },
  };
  drivers.chardev = async () => driver;
  chip.edge = (offset, level, at, missed = 0) => {
    const { edges, onEdges } = chip.inputs.get(offset);
    chip.levels.set(offset, level);
    if (edges === 'both' || edges === (level ? 'rising' : 'falling')) onEdges([{ level, at, missed }]);
  };
  chip.pulses = (offset, count, at) => range(2 * count).forEach((index) => chip.edge(offset, index % 2 === 0, at));
  return chip;
}

const withPin = (options) => ({
  sources: { in: { type: 'gpio', pin: 4, ...options } },
  outputs: { up: { type: 'memory' } },
});
const valuesOf = (gateway) => gateway.upstream('up').readings.map(({ values }) => values);

t.test('a pin is found by its board, whatever number the chip has', async (t) => {
  const chips = [
    { name: 'gpiochip0', label: 'raspberrypi-exp-gpio', lines: 8 },
    ...['bcm2835', 'bcm2711', 'rp1'].map((name, at) => ({
      name: `gpiochip${at + 1}`,
      label: `pinctrl-${name}`,
      lines: 54,
    })),
  ];
  const find = async (compatible, options, present = chips) => {
    const [source] = (await configure({ sources: { s: { type: 'gpio', ...options } } })).sources;
    const { chip, offset } = locate(detectBoard(compatible), present, source.options);
    return `${chip.name} ${offset}`;
  };
  const pi4 = 'raspberrypi,4-model-b\0brcm,bcm2711\0';
  t.equal(await find('raspberrypi,3-model-b-plus\0brcm,bcm2837\0', { pin: 'pin11' }), 'gpiochip1 17');
  t.equal(await find(pi4, { pin: 'GPIO17' }), 'gpiochip2 17');
  t.equal(await find('raspberrypi,5-model-b\0brcm,bcm2712\0', { pin: 'Pin 40' }), 'gpiochip3 21');
  t.equal(await find(pi4, { pin: 3, chip: '/dev/gpiochip0' }), 'gpiochip0 3');
  t.equal(await find('linux,dummy-virt\0', { pin: 'gpio7' }, [chips[0]]), 'gpiochip0 7');
  t.equal(detectBoard('raspberrypi,model-zero-2-w\0brcm,bcm2837\0').name, 'Raspberry Pi Zero 2 W');
  const lines = detectBoard(pi4).header.filter((pin) => typeof pin === 'number');
  t.same(
    lines.sort((a, b) => a - b),
    range(28),
    'the header has each line once',
  );

  await t.rejects(find(pi4, { pin: 'pin17' }), /pin 17 is 3.3 V. Did you mean GPIO17/);
  await t.rejects(find(pi4, { pin: 'pin0' }), /pins 1 to 40/);
  await t.rejects(find(pi4, { pin: 54 }), /lines 0 to 53/);
  await t.rejects(find(pi4, { pin: 'pin11', chip: 'gpiochip0' }), /not on the header/);
  await t.rejects(find('', { pin: 1 }), /several GPIO chips.*Set "chip".*pinctrl-rp1/);
  await t.rejects(find('', { pin: 'pin11' }, [chips[0]]), /header of a generic board is not known/);
  await t.rejects(find('', { pin: 1 }, []), /no \/dev\/gpiochip/);
  await t.rejects(find('', { pin: 'D4' }), /GPIO17.*pin11/);
  await t.rejects(find('', { pin: 4, driver: 'sysfs', pull: 'up' }), /sysfs cannot set "pull"/);
});

t.test("the kernel's events are read with their times, and a gap in their numbers is counted", async (t) => {
  const fifo = join(temporaryFolder(t), 'line');
  execFileSync('mkfifo', [fifo]);
  const fd = openSync(fifo, constants.O_RDWR | constants.O_NONBLOCK);
  const scope = Scope.root();
  scope.defer(() => closeSync(fd));
  t.teardown(() => scope.close());
  const seen = [];
  watchEvents(scope, fd, (edges) => seen.push(...edges));
  for (const [nanoseconds, id, sequence] of [
    [1_500_000n, 1, 1],
    [2_000_250n, 2, 5],
  ]) {
    const event = Buffer.alloc(48);
    event.writeBigUInt64LE(nanoseconds);
    [id, 4, sequence, sequence].forEach((word, index) => event.writeUInt32LE(word, 8 + 4 * index));
    writeSync(fd, event);
  }
  await until('both have come', () => seen.length === 2);
  t.same(seen, [
    { level: true, at: 1.5, missed: 0 },
    { level: false, at: 2.00025, missed: 3 },
  ]);
});

t.test('debouncing keeps exactly the levels that last, however late the edges are read', async (t) => {
  const property = fc.property(fc.array(fc.integer({ min: 1, max: 20 })), fc.nat(30), (lengths, cut) => {
    let at = 0;
    const edges = lengths.map((length, index) => ({ level: index % 2 === 0, at: (at += length) - length, missed: 0 }));
    const lasting = edges.filter((_, index) => lengths[index] >= 10).map(({ level }) => level);
    const debouncer = new Debouncer(false, 10);
    const found = [
      ...debouncer.push(edges.slice(0, cut)),
      ...debouncer.push(edges.slice(cut)),
      ...debouncer.settle(at),
    ];
    return (
      `${found.map(({ level }) => level)}` ===
      `${lasting.filter((level, index) => level !== (lasting[index - 1] ?? false))}`
    );
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
});

t.test("edges: the level at the start, then each debounced change with its first edge's time", async (t) => {
  const chip = fakeChip();
  const gateway = await embedded(t, withPin({ activeLow: true, pull: 'up', debounce: '20ms' }));
  const { clock } = gateway;
  const [start, wall] = [clock.now, clock.wall()];
  t.equal(chip.inputs.get(4).pull, 'up');
  clock.advance(8);
  [true, false, true].forEach((level, index) => chip.edge(4, level, start + 5.25 + index));
  await until('it has settled', () => gateway.pass(1).then(() => valuesOf(gateway).length === 2));
  [false, true].forEach((level, index) => chip.edge(4, level, clock.now + index, index * 7));
  await gateway.pass(100);
  await turn();
  t.same(valuesOf(gateway), [[true], [false]], 'a glitch is no change');
  t.equal(gateway.upstream('up').readings[1].timestamp, wall + 5250);
  t.equal(gateway.counters().DISCARDED, 7, 'edges that the kernel dropped are counted');
});

t.test('level: a reading at each interval, with no interrupt', async (t) => {
  const chip = fakeChip();
  const gateway = await embedded(t, withPin({ mode: 'level', every: '1s' }));
  chip.levels.set(4, true);
  await gateway.pass(1000);
  t.same(valuesOf(gateway), [[false], [true]]);
  t.equal(chip.inputs.get(4).edges, 'none');
});

t.test('count: the total and rate, and a total that no restart or power cut takes back', async (t) => {
  const chip = fakeChip();
  const settings = withPin({ mode: 'count', every: '2s', pulsesPerUnit: 10, ratePer: '1m' });
  const gateway = await embedded(t, settings);
  const upstream = gateway.upstream('up');
  chip.pulses(4, 3, gateway.clock.now);
  chip.edge(4, true, gateway.clock.now, 1);
  gateway.clock.advance(2000);
  t.same(valuesOf(gateway), [], 'it is not sent before it is saved');
  await upstream.count(1);
  t.same(upstream.readings[0].names, ['count', 'total', 'rate']);
  t.same(valuesOf(gateway), [[5, 0.5, 15]]);

  const cutOff = join(temporaryFolder(t), 'data');
  cpSync(gateway.dataDir, cutOff, { recursive: true });
  const before = commits.count;
  await gateway.pass(2000);
  t.same(valuesOf(gateway).at(-1), [5, 0.5, 0]);
  t.equal(commits.count, before, 'a meter at rest costs no commit');

  chip.pulses(4, 2, gateway.clock.now);
  await gateway.restart();
  chip.pulses(4, 1, gateway.clock.now);
  await gateway.reload(withPin({ mode: 'count', every: '1s' }));
  await gateway.pass(1000);
  await upstream.count(3);
  t.same(valuesOf(gateway).at(-1), [8, 0], 'pulses that were never reported are kept too');

  const revived = await embedded(t, { ...settings, dataDir: cutOff });
  await revived.pass(2000);
  await revived.upstream('up').count(1);
  t.same(valuesOf(revived).at(-1), [5, 0.5, 0]);
});

t.test('an output follows live values only, and is safe at start, stop, silence and nonsense', async (t) => {
  const chip = fakeChip();
  const gateway = await embedded(t);
  await gateway.store([1, 0, 1]);
  const outputs = { relay: { type: 'gpio', pin: 5, activeLow: true, asset: 'pump', datapoint: 'n', timeout: '5s' } };
  await gateway.restart({ outputs });
  const written = () => chip.writes.splice(0);
  t.same(written(), [true], 'the backlog is not replayed');
  gateway.emit([0, 1, 0, 2, { other: 0 }]);
  gateway.emit([0], 'other');
  t.same(written(), [false], 'only the last of a burst');
  const now = gateway.intake.now();
  gateway.intake.emit([Reading.of('pump', [['n', 0]], now, now - 11e6)]);
  await gateway.reload({ outputs, name: 'renamed' });
  t.same(written(), [], 'neither an old reading nor a new name moves it');
  for (const n of ['OFF', 'on', NaN, true, 'open', 1n]) gateway.emit([{ n }]);
  t.same(written(), [true, false, true, false, true, false]);
  await gateway.pass(5000);
  t.same(written(), [true]);
  t.match(gateway.running.status().outputs, [{ backlog: 0, readings: 7 }]);
  gateway.emit([1]);
  await gateway.stop();
  t.same(written(), [false, true, 'released']);
});

t.test('an output takes up a level that has held since before it started', async (t) => {
  const chip = fakeChip();
  chip.levels.set(4, true);
  const relay = (more) => ({ ...withPin(), outputs: { relay: { type: 'gpio', pin: 5, datapoint: 'level', ...more } } });
  const gateway = await embedded(t, relay());
  await gateway.pass(60_000);
  await gateway.reload(relay({ maxAge: '1s' }));
  t.same(chip.writes, [false, true, false, 'released', false, true]);
});

t.test('the LED shows the health, and a missing permission says what to do', async (t) => {
  const chip = fakeChip();
  const gateway = await embedded(t, { led: 'GPIO6' });
  const flashesIn = async (ms) => {
    chip.writes.length = 0;
    await gateway.pass(ms);
    return chip.writes.filter((level) => level).length;
  };
  t.equal(await flashesIn(10_000), 5);
  chip.failure = Object.assign(new Error(), { code: 'EACCES', path: '/dev/gpiochip0' });
  await gateway.reload({ led: 'GPIO6', ...withPin() });
  t.match(gateway.running.status().sources[0].problem, /no permission for \/dev\/gpiochip0.*group "gpio"/);
  await flashesIn(2000);
  t.equal(await flashesIn(10_000), 10);
});
