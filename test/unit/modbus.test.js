const { ok } = require('node:assert');
const fc = require('fast-check');
const t = require('tap');
const { BYTE_ORDERS, scalarBytes, scalarReader } = require('../../dist/formats/scalar');
const { findAdapter } = require('../../dist/hardware/ports');
const { Scope } = require('../../dist/loop/scope');
const { planBlocks, splitBlock } = require('../../dist/modbus/blocks');
const { Bus } = require('../../dist/modbus/bus');
const { TcpFraming } = require('../../dist/modbus/framing');
const { isReplyTo, readRequest, writeRequest } = require('../../dist/modbus/pdu');
const { crc16, RtuFraming } = require('../../dist/modbus/rtu');
const { configure } = require('../support/configure');
const { holds, same } = require('../support/values');

const scalar = (type, order, scale = 1) => ({ type, order, scale, offset: 0 });
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

function rtuFrame(unit, pdu) {
  const crc = crc16(Buffer.of(unit, ...pdu));
  return Buffer.of(unit, ...pdu, crc, crc >> 8);
}

t.test('numbers in every byte order', async (t) => {
  const orders = { ABCD: '4366 8000', CDAB: '8000 4366', BADC: '6643 0080', DCBA: '0080 6643' };
  for (const [order, bytes] of Object.entries(orders))
    t.equal(scalarReader(scalar('float32', order))(hex(bytes), 0), 230.5, order);
  t.equal(scalarReader(scalar('int64', 'CDAB'))(hex('0708 0506 0304 0102'), 0), 0x0102030405060708n);
  t.equal(scalarReader(scalar('float32', 'ABCD'))(hex('3dcc cccd'), 0), 0.1);
  t.equal(scalarReader(scalar('int16', 'CDAB', 0.1))(hex('fffd'), 0), -0.3);
  t.same(scalarBytes(scalar('uint16', 'ABCD', 0.1), 230.5), hex('0901'));
  for (const [type, value] of [
    ['uint16', -1],
    ['int16', 32768],
    ['int32', 1.5],
    ['float32', 1e39],
  ])
    t.throws(() => scalarBytes(scalar(type, 'ABCD'), value), /does not fit/, `${value} as ${type}`);
  const types = fc.constantFrom('int16', 'uint16', 'int32', 'uint32', 'int64', 'uint64', 'float32', 'float64');
  const bytes = fc.uint8Array({ minLength: 8, maxLength: 8 }).map((all) => Buffer.from(all));
  holds(
    t,
    'what is read is written back the same',
    [types, fc.constantFrom(...BYTE_ORDERS), bytes],
    (type, order, given) => {
      const value = scalarReader(scalar(type, order))(given, 0);
      if (typeof value === 'number' && !Number.isFinite(value)) return;
      const written = scalarBytes(scalar(type, order), value);
      same(written, given.subarray(0, written.length));
    },
  );
});

t.test('blocks', async (t) => {
  const point = fc.record({
    table: fc.constantFrom('holding', 'input'),
    address: fc.nat(400),
    count: fc.constantFrom(1, 2, 4),
  });
  const limits = fc.record({ maxRegisters: fc.integer({ min: 4, max: 125 }), maxGap: fc.nat(20) });
  holds(
    t,
    'each point lies whole in one block within the limit',
    [fc.array(point, { maxLength: 80, size: 'max' }), limits],
    (points, limits) => {
      const blocks = planBlocks(points, limits).flatMap((block) => [block, ...(splitBlock(block) ?? [block])]);
      same(blocks.flatMap((block) => block.points).length, 2 * points.length);
      for (const { table, address, count, points: own } of blocks) {
        ok(count <= limits.maxRegisters);
        ok(own.every((it) => it.table === table && it.address >= address && it.address + it.count <= address + count));
      }
    },
  );
  const spans = (blocks) => blocks.map(({ address, count }) => [address, count]);
  const plan = (table, addresses, count = 1) =>
    planBlocks(
      addresses.map((address) => ({ table, address, count })),
      { maxRegisters: 125, maxGap: 8 },
    );
  t.same(
    spans(
      plan(
        'holding',
        [...Array(100).keys()].map((n) => 2 * n),
        2,
      ),
    ),
    [
      [0, 124],
      [124, 76],
    ],
  );
  t.same(spans(plan('coil', [...Array(2001).keys()])), [
    [0, 2000],
    [2000, 1],
  ]);
  t.same(spans(plan('input', [19, 0, 9])), [
    [0, 10],
    [19, 1],
  ]);
  t.same(spans(splitBlock(plan('input', [0, 1, 2, 3, 9])[0])), [
    [0, 4],
    [9, 1],
  ]);
});

t.test('framing', async (t) => {
  const request = readRequest(17, 'holding', 107, 3);
  const reply = hex('03 06 022b 0000 0064');
  t.equal(crc16(Buffer.from('123456789')), 0x4b37);
  const pushed = (framing, bytes, step) => {
    const replies = [];
    for (let at = 0; at < bytes.length; at += step) replies.push(framing.push(bytes.subarray(at, at + step)));
    return replies.filter(Boolean);
  };
  const step = fc.integer({ min: 1, max: 30 });
  holds(t, 'TCP passes over a late reply, however the bytes are split', [step], (step) => {
    const framing = new TcpFraming();
    const heads = [1, 2].map(() => Buffer.of(...framing.encode(request).subarray(0, 5), 9, 17));
    same(pushed(framing, Buffer.concat([heads[0], hex('0306 ffff ffff ffff'), heads[1], reply]), step), [reply]);
  });
  holds(
    t,
    'RTU finds its reply behind an echo and noise',
    [step, fc.uint8Array(), fc.boolean()],
    (step, noise, echoes) => {
      const framing = new RtuFraming(() => 0, 1, echoes);
      const sent = framing.encode(request);
      same(pushed(framing, Buffer.concat([sent, noise, rtuFrame(17, reply)]), step), [reply]);
    },
  );
  const events = fc.array(fc.tuple(fc.constantFrom(1, 2, 3), fc.nat(3), fc.boolean()), { maxLength: 30 });
  holds(t, 'RTU never gives one request the data of another, whatever is late or lost', [events], (events) => {
    const framing = new RtuFraming(() => 0, 1, false);
    const pending = [];
    for (const [serial, [count, answers, lost]] of events.entries()) {
      const asked = readRequest(1, 'holding', serial, count);
      framing.encode(asked);
      if (!lost) pending.push(rtuFrame(1, Buffer.of(3, 2 * count, ...Buffer.alloc(2 * count, serial))));
      for (const pdu of pending.splice(0, answers).map((frame) => framing.push(frame)))
        ok(!pdu || (isReplyTo(asked, pdu) && pdu[2] === serial));
      framing.giveUp();
    }
  });
  t.throws(() => new TcpFraming().push(Buffer.from('HTTP/1.1 400')), /does not speak Modbus TCP/);
});

t.test('an RTU unit that has missed many requests is understood as soon as it is back', async (t) => {
  const scope = Scope.root();
  t.teardown(() => scope.close());
  const [read, write] = [readRequest(1, 'holding', 0, 1), writeRequest(1, 0, hex('0007'), false)];
  for (const request of [read, write]) {
    const framing = new RtuFraming(() => 0, 1, false);
    for (const missed of [request, read.decoy(), request, read.decoy(), request]) framing.encode(missed);
    const replyTo = (frame) =>
      frame[1] === 3 ? rtuFrame(1, Buffer.of(3, 2 * frame[5], ...Buffer.alloc(2 * frame[5]))) : frame;
    const socket = {
      onData: (take) => (socket.send = (frame) => setImmediate(take, replyTo(frame))),
    };
    await t.resolves(new Bus(scope, socket, framing, { timeout: 1000, pause: 0, byteMs: 0 }).ask(request));
  }
});

t.test('a USB adapter is chosen only if it is the one that fits', async (t) => {
  const ports = ['A', 'B'].map((serial, index) => ({
    path: `/dev/ttyUSB${index}`,
    usb: { vendor: '0403', product: '6001', serial },
  }));
  const { options } = (await configure('sources: { s: { type: serial, usb: { vendor: 0x403, serial: B } } }'))
    .sources[0];
  t.equal(findAdapter(options.usb, [{ path: '/dev/ttyS0' }, ...ports]), '/dev/ttyUSB1');
  t.throws(() => findAdapter({ vendor: '0403' }, ports), /ttyUSB0 and \/dev\/ttyUSB1 all have vendor 0403/);
  t.throws(() => findAdapter({ product: '7523' }, ports), /no USB adapter has product 7523/);
});

t.test('mistakes are named', async (t) => {
  const source = (register, more) => ({
    type: 'modbus',
    url: 'tcp://h',
    registers: [{ name: 'a', address: 0, ...register }],
    ...more,
  });
  const refuses = (pattern, register, more, target) =>
    t.rejects(
      configure({
        sources: { m: source(register, more) },
        writeBack: target && { targets: { x: { source: 'm', register: 'a', ...target } } },
      }),
      pattern,
    );
  await refuses(/"url" and "path" do not go together/, {}, { path: '/dev/null' });
  await refuses(/one bit cannot be/, { table: 'coil', type: 'int16' });
  await refuses(/go together/, { type: 'string' });
  await refuses(/past the last address/, { address: 65535, type: 'float32' });
  await refuses(/over "maxRegisters"/, { type: 'float64' }, { maxRegisters: 2 });
  await refuses(/broadcast/, {}, { url: 'rtu+tcp://h:1', unit: 0 });
  await refuses(/"units" does not list/, { unit: 3 }, { units: { p: 1 } });
  await refuses(/needs "min" and "max"/, {}, {}, {});
  await refuses(/cannot write to the table "input"/, { table: 'input' }, {}, { min: 0, max: 1 });
  await refuses(/without the others/, { bit: 1 }, {}, {});
  await refuses(/Say which/, {}, { units: { p: 1, q: 2 } }, { min: 0, max: 1 });
  await refuses(/must name one of the source's/, {}, {}, { register: 'b' });
  await refuses(/no modbus or opcua source/, {}, {}, { source: 'n' });
});
