const net = require('node:net');
const { once } = require('node:events');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { embedded } = require('../support/embedded');
const { gatewayProcess } = require('../support/gateway');
const { freePort } = require('../support/resources');
const { until } = require('../support/wait');

const good = { asset: 'pump', readings: { n: 1 } };

t.test('values and timestamps are exact from the request, through the card, to the broker', async (t) => {
  const broker = await mosquitto(t, { start: false });
  const gateway = await gatewayProcess(t);
  const readings =
    '{"9":-9223372036854775808,"1":9007199254740993,"__proto__":{"a":[1,"x",null]},"m":[[1.5],[2]],"i":"__DPIMAGE:1,1,8_AQ==","n":null}';
  const body = `[{"id":5,"asset":"a","timestamp":"2020-01-02 03:04:05.678901+01:00","readings":${readings}},{"asset":"b","sensor_values":{"n":1}}]`;
  t.same(await gateway.post(body), { status: 200, body: { result: 'success' } });
  await gateway.stop('SIGKILL');
  await broker.start();
  const got = await subscribe(t, broker.url);
  gateway.configure({ outputs: { cloud: { type: 'mqtt', url: broker.url } } });
  await gateway.start();
  await got.count(2);
  t.equal(
    got.messages[0].text.replace(/^\{"id":\d+,/, ''),
    `"asset":"a","timestamp":"2020-01-02T02:04:05.678901Z","readings":${readings}}`,
  );
  t.ok(Math.abs(Date.parse(got.readings[1].timestamp) - Date.now()) < 60_000);
});

t.test('a bad request stores nothing, and says what is wrong', async (t) => {
  const gateway = await gatewayProcess(t);
  const cases = [
    [[good, { ...good, asset: 5 }], 400, /reading 2: "asset"/],
    [[good, { ...good, readings: [] }], 400, /reading 2: "readings"/],
    [[good, { ...good, timestamp: 'yesterday' }], 400, /reading 2: "timestamp"/],
    [JSON.stringify(good), 400, /expected a JSON array/],
    [`[${JSON.stringify(good)},`, 400, /not valid JSON/],
    ['['.repeat(100_000), 400, /nested/],
    [[{ ...good, readings: { x: Array(60_000).fill([]) } }], 400, /over 50000 nested/],
    [Buffer.of(0xff), 400, /not UTF-8/],
    [' '.repeat(5e6), 413, /over the limit/],
  ];
  for (const [body, status, message] of cases) t.match(await gateway.post(body), { status, body: { message } });
  const chunked = await fetch(gateway.web, {
    method: 'POST',
    body: new Blob([' '.repeat(5e6)]).stream(),
    duplex: 'half',
  });
  t.equal(chunked.status, 413, 'also with no length given');
  t.equal((await gateway.post([good], { Origin: 'http://example.invalid' })).status, 403);
  t.equal((await fetch(gateway.web)).status, 405);
  t.hasStrict(await gateway.counters(), { READINGS: 0, DISCARDED: 13 });
  t.equal((await gateway.post([])).status, 200);
  t.equal((await gateway.post([good])).status, 200);
});

t.test('a token and a password are demanded, and never logged', async (t) => {
  const [web, api] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const gateway = await gatewayProcess(t, {
    logLevel: 'debug',
    api: { listen: api, password: 'hunter2' },
    sources: { web: { type: 'http', listen: web, token: 'hunter3' } },
  });
  const post = async (Authorization) =>
    (await fetch(`http://${web}/sensor-reading`, { method: 'POST', body: '[]', headers: { Authorization } })).status;
  t.same([await post(''), await post('Bearer hunter2'), await post('Bearer hunter3')], [401, 401, 200]);
  const ping = async (login) =>
    (await fetch(`http://${api}/fledge/ping`, { headers: { Authorization: `Basic ${btoa(login)}` } })).status;
  t.same([await ping('a:b'), await ping('admin:hunter2')], [401, 200]);
  t.notMatch(gateway.log, /hunter/);
});

t.test('a client that never finishes its request is cut off, and one that half-closes is answered', async (t) => {
  const gateway = await embedded(t);
  const open = () => net.connect(Number(new URL(gateway.api).port), '127.0.0.1').on('error', () => {});
  const slow = open().resume();
  slow.write('GET /fledge/ping HTTP/1.1\r\n');
  const brief = open().end('GET /fledge/ping HTTP/1.0\r\n\r\n');
  t.match(`${await once(brief, 'data')}`, /^HTTP\/1.1 200/);
  gateway.clock.advance(15_000);
  await t.resolves(until('it is cut off', () => slow.destroyed));
});

t.test('pipelined requests are served in turn, and a flood of them is cut off', async (t) => {
  const port = await freePort();
  const gateway = await embedded(t, { api: { listen: `127.0.0.1:${port}`, password: 'pw' } });
  const pipeline = (...paths) => {
    const socket = net.connect(port, '127.0.0.1').on('error', () => {});
    socket.end(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: pw\r\n\r\n`).join(''));
    socket.statuses = [];
    return socket.on('data', (bytes) => socket.statuses.push(...(`${bytes}`.match(/(?<=HTTP\/1.1 )\d+/g) ?? [])));
  };
  const flood = pipeline(...Array(500).fill('/openapi.json'));
  await until('the flood has ended', () => flood.destroyed);
  t.ok(flood.statuses.length < 64, `after ${flood.statuses.length} answers`);

  const few = pipeline('/', '/none', '/tidegate/capture?seconds=20&part=sources.feed', '/fledge/ping');
  await until('two are answered', () => few.statuses.length === 2);
  await until('the others are', () => few.destroyed || void gateway.clock.advance(5000));
  t.same(few.statuses, ['200', '404', '200', '200'], 'each has its own time');
});

t.test('an answer that a stop cuts short says so', async (t) => {
  const port = await freePort();
  const gateway = await embedded(t, { api: { listen: `127.0.0.1:${port}`, password: 'pw' } });
  const get = (path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: pw\r\n\r\n`;
  const socket = net.connect(port, '127.0.0.1');
  socket.write(get('/fledge/ping') + get('/tidegate/capture'));
  await once(socket, 'readable');
  await gateway.stop();
  t.match((await socket.toArray()).join(''), /HTTP\/1.1 503 [^]*is stopping/);
});
