const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const net = require('node:net');
const { join } = require('node:path');
const t = require('tap');
const yaml = require('yaml');
const { crc16 } = require('../../dist/modbus/rtu');
const { serialDevice } = require('../support/device');
const { ROOT } = require('../support/gateway');
const { datapoints, live } = require('../support/live');
const { from, modbusDevice } = require('../support/modbus');
const { range, sleep, until } = require('../support/wait');

/** A gateway with one source, with every request that it makes. */
async function polling(t, source) {
  const gateway = await live(t, {
    sources: { m: { type: 'modbus', every: '20ms', timeout: '5s', ...source } },
    outputs: { up: { type: 'memory' } },
  });
  const upstream = gateway.upstream('up');
  const requests = [];
  gateway.running.tap.watch(({ type, bytes }) => type === 'send' && requests.push(bytes));
  return {
    ...gateway,
    requests,
    readings: () => upstream.readings,
    source: () => gateway.running.status().sources[0],
    /** The datapoints of a reading that is yet to come. */
    async next(asset = 'm') {
      const before = upstream.readings.length;
      return datapoints(
        await until('a reading comes', () => upstream.readings.slice(before).find((it) => it.asset === asset)),
      );
    },
  };
}

const sample = (name) =>
  Object.values(yaml.parse(readFileSync(join(ROOT, 'board', `${name}.yaml`), 'utf8')).sources)[0];

t.test('against pymodbus', async (t) => {
  const holding = {
    ...from(0, [0x4366, 0x8000, 0x8000, 0x4366, 0x6643, 0x0080, 0x0080, 0x6643]),
    ...from(
      8,
      [0xfffb, 2305, 0xffff, 0xfffe, 0x7fff, 0xffff, 0xffff, 0xffff, 0x406c, 0xd000, 0, 0, 0x5044, 0x3100, 0x0004],
    ),
    ...from(1000, range(300)),
    ...from(2000, [1, 2, 3]),
    ...from(2004, [5]),
    ...from(2008, [9]),
  };
  const meter = from(
    0,
    range(80).map((address) => [0x4366, 0x8000][address % 2]),
  );
  const one = {
    holding,
    input: meter,
    coil: from(
      0,
      range(20).map((n) => n % 3 === 0),
    ),
    discrete: from(5, [1]),
  };
  const device = await modbusDevice(
    t,
    { 1: one, 2: { holding: from(0, [22]) }, 4: { holding: from(0, [44]) } },
    { serial: true },
  );
  const lines = {
    TCP: { url: device.url },
    RTU: { path: device.path, baud: 115200 },
    'RTU over TCP': { url: device.rtuUrl },
  };

  for (const [name, line] of Object.entries(lines)) {
    await t.test(`${name}: every table, type and order`, async (t) => {
      const floats = ['ABCD', 'CDAB', 'BADC', 'DCBA'].map((order, index) => ({
        name: order,
        address: 2 * index,
        type: 'float32',
        order,
      }));
      const gateway = await polling(t, {
        ...line,
        registers: [
          ...floats,
          { name: 'i16', address: 8, type: 'int16' },
          { name: 'scaled', address: 9, scale: 0.1 },
          { name: 'i32', address: 10, type: 'int32' },
          { name: 'u32', address: 10, type: 'uint32' },
          { name: 'i64', address: 12, type: 'int64' },
          { name: 'f64', address: 16, type: 'float64' },
          { name: 'text', address: 20, type: 'string', length: 2 },
          { name: 'bit2', address: 22, bit: 2 },
          { name: 'bit3', address: 22, bit: 3 },
          { name: 'in', address: 2, table: 'input', type: 'float32' },
          ...[1, 9, 10].map((address) => ({ name: `coil${address}`, address, table: 'coil' })),
          { name: 'door', address: 5, table: 'discrete' },
          { name: 'other', address: 0, unit: 2 },
        ],
      });
      t.strictSame(await gateway.next(), {
        ...{ ABCD: 230.5, CDAB: 230.5, BADC: 230.5, DCBA: 230.5, i16: -5, scaled: 230.5, i32: -2, u32: 2 ** 32 - 2 },
        ...{ i64: 2n ** 63n - 1n, f64: 230.5, text: 'PD1', bit2: true, bit3: false, in: 230.5 },
        ...{ coil1: false, coil9: true, coil10: false, door: true, other: 22 },
      });
    });
  }

  await t.test('neighbours are read together, up to the maximum', async (t) => {
    const registers = range(300).map((n) => ({ name: `r${n}`, address: 1000 + n }));
    for (const [maxRegisters, counts] of [
      [125, [50, 125]],
      [110, [80, 110]],
    ]) {
      const gateway = await polling(t, { url: device.url, registers, maxRegisters });
      await gateway.next();
      t.same(Object.values(await gateway.next()), range(300));
      t.same(
        [...new Set(gateway.requests.map((bytes) => bytes.readUInt16BE(10)))].sort((a, b) => a - b),
        counts,
      );
    }
  });

  await t.test('a refused address costs only its own datapoint, from the first round', async (t) => {
    const registers = [0, 1, 2, 3, 4, 8].map((n) => ({ name: `r${n}`, address: 2000 + n }));
    const gateway = await polling(t, { url: device.url, registers });
    await gateway.next();
    t.same(datapoints(gateway.readings()[0]), { r0: 1, r1: 2, r2: 3, r4: 5, r8: 9 });
    t.match(gateway.source(), {
      health: 'up',
      lastDiscard: 'unit 1, holding 2003 ("r3"): exception 2, illegal data address',
    });
  });

  for (const name of ['TCP', 'RTU']) {
    await t.test(`${name}: a dead unit is asked ever less, and the others go on`, async (t) => {
      const gateway = await polling(t, {
        ...lines[name],
        timeout: '200ms',
        units: { a: 2, dead: 3, b: 4 },
        registers: [{ name: 'n', address: 0 }],
      });
      await until('many have come', () => gateway.readings().length >= 60);
      t.same(new Set(gateway.readings().map((it) => `${it.asset} ${it.get('n')}`)), new Set(['a 22', 'b 44']));
      const asked = (unit) => gateway.requests.filter((bytes) => bytes[name === 'TCP' ? 6 : 0] === unit).length;
      t.ok(asked(3) < asked(2) / 3);
      t.match(gateway.source(), { health: 'up', lastDiscard: /unit 3: no answer in 0.2 s/ });
    });
  }

  await t.test("the energy meter's sample", async (t) => {
    const { usb, ...source } = sample('energy-meter');
    t.ok(usb.vendor);
    const got = await (await polling(t, { ...source, ...lines.RTU, every: '20ms' })).next();
    t.same(got, { voltage: 230.5, current: 230.5, power: 230.5, powerFactor: 230.5, frequency: 230.5, energy: 230.5 });
  });

  await t.test("the PLC's sample, which is down while the PLC is", async (t) => {
    const gateway = await polling(t, { ...sample('plc'), url: device.url, every: '20ms' });
    t.same(await gateway.next(), { level: 230.5, temperature: -0.5, setpoint: 230.5, overflow: true, pump: true });
    await device.process.end('SIGKILL');
    await until('it is down', () => /nothing is listening/.test(gateway.source().problem));
    await device.start();
    t.equal((await gateway.next()).level, 230.5);
  });
});

/** Answers each register with its address, in order, after `delay(address, count, unit)`, or never if that is Infinity. */
function slowUnit(delay, send) {
  let turn = Promise.resolve();
  return (pdu, wrap, unit) => {
    const [address, count] = [pdu.readUInt16BE(1), pdu.readUInt16BE(3)];
    const wait = delay(address, count, unit);
    const reply = Buffer.of(3, 2 * count, ...range(count, address).flatMap((n) => [n >> 8, n]));
    if (wait < Infinity) turn = turn.then(() => sleep(wait)).then(() => send(wrap(reply)));
  };
}

async function scriptedTcp(t, delay, sockets = []) {
  const server = net.createServer((socket) => {
    const answer = slowUnit(delay, (bytes) => socket.write(bytes));
    sockets.push(socket.on('error', () => {}));
    socket.on('data', (bytes) => {
      for (const frame of range(bytes.length / 12).map((index) => bytes.subarray(12 * index)))
        answer(
          frame.subarray(7),
          (pdu) => Buffer.of(...frame.subarray(0, 5), pdu.length + 1, frame[6], ...pdu),
          frame[6],
        );
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close(sockets.forEach((socket) => socket.destroy())));
  return { url: `tcp://127.0.0.1:${server.address().port}` };
}

function rtuFrame(pdu) {
  const crc = crc16(Buffer.of(1, ...pdu));
  return Buffer.of(1, ...pdu, crc, crc >> 8);
}

function scriptedRtu(t, delay) {
  const device = serialDevice(t);
  const answer = slowUnit(delay, (bytes) => device.write(bytes).catch(() => {}));
  let done = 0;
  // A pty cannot be read while its other end is closed.
  const sent = () => {
    try {
      return Buffer.from(device.heard(), 'latin1');
    } catch {
      return Buffer.alloc(0);
    }
  };
  const listening = setInterval(() => {
    for (const heard = sent(); heard.length >= done + 8; done += 8) answer(heard.subarray(done + 1), rtuFrame);
  }, 5);
  t.teardown(() => clearInterval(listening));
  return { path: device.path, baud: 115200 };
}

for (const [name, scripted] of Object.entries({ TCP: scriptedTcp, RTU: scriptedRtu })) {
  t.test(`${name}: a late reply is not taken for the next request's, and a lost one is got over`, async (t) => {
    const delays = [0, 0, 130, 0, 0, 0, 0, Infinity, 0, 0, 0, 260];
    const line = await scripted(t, () => delays.shift() ?? 0);
    const registers = [100, 200].map((address) => ({ name: `r${address}`, address }));
    const gateway = await polling(t, { ...line, timeout: '100ms', registers });
    await until('all the trouble is past', () => delays.length === 0);
    await until('it reads both again', async () => Object.keys(await gateway.next()).length === 2);
    const seen = gateway.readings().flatMap((it) => Object.entries(datapoints(it)).map((pair) => pair.join()));
    t.same(new Set(seen), new Set(['r100,100', 'r200,200']));
  });
}

t.test("a late reply that a converter hands to the next connection is not taken for another's", async (t) => {
  const late = [rtuFrame(Buffer.of(3, 2, 0, 200))];
  let connections = 0;
  const server = net.createServer((socket) => {
    const first = connections++ === 0;
    const answer = slowUnit(
      () => 0,
      (frame) => socket.write(frame),
    );
    socket.on('error', () => {}).unref();
    socket.on('data', (bytes) => {
      if (first && bytes.readUInt16BE(2) === 200) return socket.end();
      if (!first && late.length > 0) socket.write(late.pop());
      return answer(bytes.subarray(1), rtuFrame);
    });
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  t.teardown(() => void server.close());
  const registers = [100, 200].map((address) => ({ name: `r${address}`, address }));
  const gateway = await polling(t, { url: `rtu+tcp://127.0.0.1:${server.address().port}`, registers });
  await gateway.next();
  t.same(datapoints(gateway.readings()[0]), { r100: 100, r200: 200 });
});

t.test('addresses that the device refuses by silence cost only their own datapoints', async (t) => {
  const line = await scriptedTcp(t, (address, count) => (address <= 4 && address + count > 1 ? Infinity : 0));
  const registers = [0, 1, 2, 3, 4, 5, 500].map((address) => ({ name: `r${address}`, address }));
  const gateway = await polling(t, { ...line, timeout: '50ms', registers });
  t.ok(await until('the others come', async () => Object.keys(await gateway.next()).join() === 'r0,r5,r500'));
});

for (const [name, source] of Object.entries({
  'dead units': { units: { a: 2, b: 3, c: 4, d: 5, m: 1 }, addresses: [900] },
  'silent addresses': { addresses: [100, 200, 300, 400, 900] },
  'dead units and a silent address': { units: { a: 2, b: 3, m: 1 }, addresses: [100, 900] },
})) {
  t.test(`TCP: what answers is reached behind ${name}`, async (t) => {
    const { units, addresses } = source;
    const line = await scriptedTcp(t, (address, _, unit) => (unit === 1 && address === 900 ? 0 : Infinity));
    const registers = addresses.map((address) => ({ name: `r${address}`, address }));
    const gateway = await polling(t, { ...line, timeout: '50ms', units, registers });
    t.same(await gateway.next(), { r900: 900 });
    await until('it is up', () => gateway.source().health === 'up');
  });
}

t.test('TCP: a connection that has gone silent is made anew after three requests', async (t) => {
  const [asked, sockets] = [[], []];
  const line = await scriptedTcp(
    t,
    () => (asked.push(sockets.length) > 3 && sockets.length === 1 ? Infinity : 0),
    sockets,
  );
  const registers = range(3).map((index) => ({ name: `r${index}`, address: 100 * index }));
  const gateway = await polling(t, { ...line, timeout: '200ms', registers });
  await until('it has connected again', () => sockets.length === 2);
  t.equal(asked.filter((connection) => connection === 1).length, 3 + 3);
  t.same(await gateway.next(), { r0: 0, r1: 100, r2: 200 });
});

t.test('a bus on which nothing answers shows as down', async (t) => {
  const gateway = await polling(t, {
    ...scriptedRtu(t, () => Infinity),
    timeout: '20ms',
    registers: [{ name: 'n', address: 0 }],
  });
  t.match(gateway.source(), { health: 'down', problem: 'unit 1: no answer in 0.02 s' });
});
