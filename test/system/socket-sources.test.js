const dgram = require('node:dgram');
const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const net = require('node:net');
const { join } = require('node:path');
const t = require('tap');
const { parse } = require('yaml');
const { formats } = require('../../dist/formats');
const { sourceOptions } = require('../../dist/gateway/settings');
const { sources } = require('../../dist/sources');
const { configure } = require('../support/configure');
const { block, bytesOf, sentence } = require('../support/decoding');
const { serialDevice } = require('../support/device');
const { embedded } = require('../support/embedded');
const { freePort } = require('../support/resources');
const { until } = require('../support/wait');

async function running(t, source) {
  const gateway = await embedded(t, { sources: { s: source }, outputs: { out: { type: 'memory' } } });
  const upstream = gateway.upstream('out');
  return Object.assign(gateway, {
    logged: (pattern) => until(`${pattern} is logged`, () => gateway.log.some((line) => pattern.test(line))),
    async readings(count) {
      await upstream.count(count);
      return upstream.readings.map(({ names, values }) =>
        Object.fromEntries(names.map((name, at) => [name, values[at]])),
      );
    },
    values: async (count) => (await gateway.readings(count)).map(({ value }) => value),
  });
}

async function listening(t, type, options = {}) {
  const port = await freePort();
  return Object.assign(await running(t, { type, listen: `127.0.0.1:${port}`, ...options }), { port });
}

function client(t, port, localAddress = '127.0.0.1') {
  const socket = net.connect({ port, host: '127.0.0.1', localAddress }).on('error', () => {});
  t.teardown(() => socket.destroy());
  return Object.assign(socket.resume(), { gone: new Promise((resolve) => socket.once('close', resolve)) });
}

async function sender(t, port, from = '127.0.0.1', to = '127.0.0.1') {
  const socket = dgram.createSocket('udp4');
  t.teardown(() => socket.close());
  await once(socket.bind(0, from), 'listening');
  socket.setMulticastInterface('127.0.0.1');
  return (text) => new Promise((resolve) => socket.send(text, port, to, resolve));
}

for (const [settle, values, discarded] of [
  [undefined, [1, 4], 3],
  ['0s', [0.5, 1, 2, 3, 4], 0],
]) {
  t.test(`tcp dials again and joins no half lines, with settle ${settle ?? 'left out'}`, async (t) => {
    const peers = [];
    const server = net.createServer((socket) => peers.push(socket.on('error', () => {})));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => server.close());
    const url = `tcp://127.0.0.1:${server.address().port}`;
    const gateway = await running(t, { type: 'tcp', url, idle: '1m', ...(settle && { settle }) });
    (await until('it dials', () => peers[0])).end('.5\n1\n2');
    await gateway.logged(/closed the connection/);
    await until('it dials again', async () => (await gateway.pass(100), peers[1]));
    peers[1].write('3\n4\n');
    t.same(await gateway.values(values.length), values);
    t.equal(gateway.counters().DISCARDED, discarded);
    await gateway.pass(60_000);
    await gateway.logged(/nothing came for 60 s/);
  });
}

t.test('tcp keeps its connections apart, and limits them', async (t) => {
  const gateway = await listening(t, 'tcp', { maxConnections: 2, allow: ['127.0.0.1'] });
  await client(t, gateway.port, '127.0.0.2').end('99\n').gone;
  const [a, b] = [client(t, gateway.port), client(t, gateway.port)];
  a.write('1\n2');
  await gateway.values(1);
  b.write('3\n4');
  await gateway.values(2);
  await client(t, gateway.port).end('98\n').gone;
  b.resetAndDestroy();
  await gateway.logged(/cut off/);
  await a.end('5').gone;
  client(t, gateway.port).write('6\n');
  t.same(await gateway.values(4), [1, 3, 25, 6]);
});

t.test('a datagram ends its line, and each sender has its own header', async (t) => {
  const gateway = await listening(t, 'udp', { format: 'csv', allow: ['127.0.0.1'] });
  const [a, b] = [await sender(t, gateway.port), await sender(t, gateway.port)];
  await (
    await sender(t, gateway.port, '127.0.0.2')
  )('x,y\n9,9');
  for (const [send, text] of [
    [a, 'a,b'],
    [b, 'c,d\n'],
    [a, '1,2'],
    [b, '3,4\n5,6'],
  ])
    await send(text);
  t.same(await gateway.readings(3), [
    { a: 1, b: 2 },
    { c: 3, d: 4 },
    { c: 5, d: 6 },
  ]);
  await gateway.logged(/"127.0.0.2", which is not in "allow"/);
});

t.test('streams are joined for each sender, and the quietest is forgotten', async (t) => {
  const gateway = await listening(t, 'udp', { stream: true, maxSenders: 2 });
  const [a, b, c] = await Promise.all([0, 1, 2].map(() => sender(t, gateway.port)));
  await gateway.pass(10_000);
  for (const [send, text] of [
    [a, '1'],
    [b, '2'],
    [a, '3\n4'],
    [c, '\n5\n'],
    [a, '6\n'],
    [b, '7\n8\n'],
  ])
    await send(text);
  t.same(await gateway.values(4), [13, 5, 46, 8]);
});

t.test('udp joins a multicast group', async (t) => {
  const [group, port] = ['239.255.77.1', await freePort()];
  const gateway = await running(t, {
    type: 'udp',
    listen: `${group}:${port}`,
    interface: '127.0.0.1',
    allow: ['127.0.0.1'],
  });
  await (
    await sender(t, port, '127.0.0.1', group)
  )('7');
  t.same(await gateway.values(1), [7]);
});

t.test('settings that cannot work, or that let anyone in unasked, are refused', async (t) => {
  for (const [source, problem] of [
    [{ type: 'tcp', url: 'converter:4001' }, /expected tcp:/],
    [{ type: 'tcp', url: 'tcp://converter:4001', listen: 4001 }, /Leave one of them out/],
    [{ type: 'tcp', listen: '0.0.0.0:4001' }, /"allow"/],
    [{ type: 'udp', listen: '0.0.0.0:4001' }, /"allow"/],
    [{ type: 'udp', interface: '127.0.0.1' }, /multicast/],
  ])
    await t.rejects(configure({ sources: { source } }), problem);
});

t.test("no format's option has the name of a source's", async (t) => {
  const load = (table) => Promise.all(Object.values(table).map((plugin) => plugin()));
  const namesIn = (plugins) => plugins.flatMap(({ options }) => Object.keys(options));
  const taken = namesIn([{ options: sourceOptions }, ...(await load(sources)).filter(({ decodes }) => decodes)]);
  t.same(
    namesIn(await load(formats)).filter((name) => taken.includes(name)),
    [],
  );
});

for (const [file, sent, expected] of [
  [
    'gps.yaml',
    ['00,E*6A\r\n', sentence('GPVTG,1,T,,M,2,N,,K'), sentence('GNRMC,120000,A,3345.000,S,15112.000,E,2.5,,010326,,,A')],
    { latitude: -33.75, longitude: 151.2, speedKnots: 2.5 },
  ],
  [
    'solar-charger.yaml',
    ['S\t3', block({ PID: '0xA053', V: 13250, PPV: 84, H20: 31 })],
    { V: 13.25, PPV: 84, H20: 0.31 },
  ],
]) {
  t.test(`the sample ${file} reads its device`, async (t) => {
    const [source] = Object.values(parse(readFileSync(join(__dirname, '../../board', file), 'utf8')).sources);
    const device = serialDevice(t);
    const gateway = await running(t, { ...source, path: device.path });
    await device.write(bytesOf(...sent));
    t.match(await gateway.readings(1), [expected]);
  });
}
