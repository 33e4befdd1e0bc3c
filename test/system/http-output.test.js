const { createServer } = require('node:http');
const { gunzipSync, gzipSync } = require('node:zlib');
const mqtt = require('mqtt');
const t = require('tap');
const { mosquitto } = require('../support/broker');
const { certificates } = require('../support/certificates');
const { embedded } = require('../support/embedded');
const { gatewayProcess, tidegate } = require('../support/gateway');
const { freePort } = require('../support/resources');
const { range, until } = require('../support/wait');

/** `judge(numbers)` gives a status, or a status and headers, or `reset`. */
async function webServer(t, judge = () => 200) {
  const self = { judge, taken: [], requests: [], connections: 0 };
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    const items = JSON.parse(request.headers['content-encoding'] ? gunzipSync(body) : body);
    const numbers = items.map(({ readings }) => readings.n);
    self.requests.push({ url: request.url, headers: request.headers, items });
    const [status, headers] = [self.judge(numbers)].flat();
    if (status === 'reset') return request.socket.resetAndDestroy();
    if (status === 'ignore') return undefined;
    if (status < 300) self.taken.push(...numbers);
    return response.writeHead(status, headers).end(status === 204 ? undefined : 'said');
  });
  server.on('connection', () => self.connections++);
  const port = await freePort();
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  t.teardown(() => void server.close().closeAllConnections());
  return Object.assign(self, { url: `http://127.0.0.1:${port}` });
}

const posting = (t, options) => embedded(t, { outputs: { north: { type: 'http', ...options } } });
const sent = (gateway, count) =>
  until(`${count} are sent`, async () => (await gateway.pass(100), gateway.counters().north === count));

t.test("it posts Fledge's array on one connection, and opens another if that has gone", async (t) => {
  const server = await webServer(t, () => 204);
  const gateway = await posting(t, {
    url: `${server.url}/in?a=1`,
    batch: 10,
    compress: 'gzip',
    token: 'T',
    headers: { 'X-Site': 'n' },
  });
  gateway.emit(range(30));
  await sent(gateway, 30);
  t.same([server.taken, server.connections], [range(30), 1]);
  t.match(server.requests[0], {
    url: '/in?a=1',
    headers: { authorization: 'Bearer T', 'x-site': 'n', 'content-encoding': 'gzip' },
    items: [{ asset: 'pump', timestamp: /^2026-06-01T00:00:00.\d{6}Z$/, readings: { n: 0 } }],
  });
  server.judge = () => (server.connections === 1 ? 'reset' : 200);
  gateway.emit([30]);
  await sent(gateway, 31);
  t.notMatch(gateway.log.join(), /Trying again/);
});

t.test('429 and 503 are waited out for as long as they ask, and no outage costs a reading', async (t) => {
  const server = await webServer(t);
  const gateway = await posting(t, { url: server.url });
  const later = { Date: 'Mon, 01 Jan 2001 00:00:00 GMT', 'Retry-After': 'Mon, 01 Jan 2001 00:00:40 GMT' };
  const answers = [[429, { 'Retry-After': 20 }], [503, later], 500, 401, [302, { Location: '/else' }], 'ignore', 200];
  const times = [];
  server.judge = (numbers) => (numbers.length === 0 ? 200 : answers[times.push(gateway.clock.now) - 1]);
  gateway.emit(range(8));
  await until('they are sent', async () => (await gateway.pass(500), gateway.counters().north === 8));
  t.ok(times[1] - times[0] >= 20_000 && times[2] - times[1] >= 40_000);
  t.same([server.taken, times.length, gateway.counters().SETASIDE], [range(8), 7, 0]);
  t.match(gateway.log.join(), /answered 401. Check "token"[^]*Redirects[^]*timed out after 20 s/);
});

t.test('413 splits a batch in order, and a reading that is never taken is set aside', async (t) => {
  const server = await webServer(t, (numbers) => (numbers.length > 12 || numbers.includes(30) ? 413 : 200));
  const gateway = await posting(t, { url: server.url });
  gateway.emit(range(100));
  await sent(gateway, 99);
  t.same(
    server.taken,
    range(100).filter((n) => n !== 30),
  );
  server.judge = (numbers) => (numbers.includes(102) ? 400 : 200);
  gateway.emit(range(5, 100));
  await sent(gateway, 103);
  t.equal(gateway.counters().SETASIDE, 2);
  server.judge = () => 413;
  gateway.emit(range(5, 200));
  await until('it gives up', async () => (await gateway.pass(100), /takes no readings/.test(gateway.log.join())));
  t.match(gateway.running.status().outputs[0], { backlog: 5 }, 'a server that refuses everything empties no backlog');
});

t.test('one gateway feeds another over mutual TLS, and a stranger gets nothing in', async (t) => {
  const { ca, server, client, stranger } = certificates(t);
  const port = await freePort();
  const upper = await gatewayProcess(t, {
    sources: { below: { type: 'http', listen: port, tls: { ca, ...server }, maxBody: '10kB' } },
  });
  const output = (own) => ({ type: 'http', url: `https://localhost:${port}`, compress: 'gzip', tls: { ca, ...own } });
  const lower = await gatewayProcess(t, { outputs: { good: output(client), bad: output(stranger), none: output({}) } });
  await lower.post(
    range(1000).map((n) => ({ asset: 'pump', timestamp: '2026-03-01T12:00:00.123456Z', readings: { n } })),
  );
  await lower.counted('good', 1000);
  for (const name of ['bad', 'none']) await lower.logged(new RegExp(`outputs.${name}: .*Trying again`));
  const readings = tidegate(['export', '-c', upper.file])
    .stdout.trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  t.same(
    readings.map(({ readings }) => readings.n),
    range(1000),
    'in order, though the batches were too large',
  );
  t.equal(readings[0].timestamp, '2026-03-01T12:00:00.123456Z');
  t.match(await lower.counters(), { bad: 0, none: 0, SETASIDE: 0 });

  const gzip = { 'Content-Encoding': 'gzip' };
  t.equal((await upper.post(gzipSync(Buffer.alloc(5e7)), gzip)).status, 413);
  t.equal((await upper.post('[]', gzip)).status, 400);
});

t.test('batched MQTT can be compressed', async (t) => {
  const broker = await mosquitto(t);
  const client = await mqtt.connectAsync(broker.url);
  t.teardown(() => client.endAsync(true));
  await client.subscribeAsync('tidegate/gw/pump');
  const message = new Promise((resolve) => client.once('message', (_, payload) => resolve(payload)));
  const gateway = await gatewayProcess(t, {
    outputs: { cloud: { type: 'mqtt', url: broker.url, batch: 100, compress: 'gzip' } },
  });
  await gateway.send(range(100));
  t.same(
    JSON.parse(gunzipSync(await message)).map(({ readings }) => readings.n),
    range(100),
  );
  t.ok((await message).length < 1000);
});
