const { readFileSync } = require('node:fs');
const net = require('node:net');
const { hostname } = require('node:os');
const t = require('tap');
const { hashPassword } = require('../../dist/net/password');
const { request } = require('../support/api');
const { certificates } = require('../support/certificates');
const { configure } = require('../support/configure');
const { embedded } = require('../support/embedded');
const { freePort } = require('../support/resources');
const { range, until } = require('../support/wait');

async function serving(t, api = {}, { host = '127.0.0.1', ...more } = {}) {
  const port = await freePort();
  const gateway = await embedded(t, { name: 'pump-house', api: { listen: `${host}:${port}`, ...api }, ...more });
  const ask = (path, options) => request(`http${api.tls ? 's' : ''}://127.0.0.1:${port}${path}`, options);
  return Object.assign(gateway, { port, ask, status: async (path, options) => (await ask(path, options)).status });
}

const PING = '/fledge/ping';
/** It needs a login, and answers 400 to someone who has one. */
const GUARDED = '/tidegate/capture?past=recent';

t.test('with no password, reading is open and nothing else is', async (t) => {
  const { ask, status } = await serving(t);
  t.match(await ask(PING), { status: 200, json: { authenticationOptional: true } });
  t.match(await ask(GUARDED, { login: 'anything' }), { status: 403, json: { message: /Set "api.password"/ } });
  t.equal(await status('/fledge/login', { body: { password: '' } }), 403);
  await t.rejects(configure({ api: { listen: '0.0.0.0:8081' } }), /needs a "password"/);
  await t.rejects(configure({ api: { private: true } }), /"private" needs a "password"/);
});

t.test('a login gives a token, which ends by logging out, lying idle or growing old', async (t) => {
  const { ask, status, clock } = await serving(t, { password: await hashPassword('open sesame') });
  const logIn = async () =>
    (await ask('/foglamp/login', { body: { username: 'admin', password: 'open sesame' } })).json;
  t.same([await status(PING), await status(GUARDED), await status(PING, { login: 'wrong' })], [200, 401, 401]);
  const { token, ...rest } = await logIn();
  t.same(rest, { message: 'Logged in successfully.', uid: 1, admin: true });
  for (const Authorization of [token, `bearer ${token}`, 'Bearer open sesame', `Basic ${btoa('x:open sesame')}`])
    t.equal(await status(GUARDED, { headers: { Authorization } }), 400, Authorization.split(' ')[0].slice(0, 6));
  t.same((await ask('/fledge/logout', { method: 'PUT', login: token })).json, { logout: true });
  for (let time = 0; time < 10; time++) t.equal(await status(GUARDED, { login: token }), 401, 'and that is no guess');

  const [idle, busy] = [(await logIn()).token, (await logIn()).token];
  const statuses = [];
  for (let step = 0; step < 13; step++) {
    clock.advance(59 * 60_000);
    statuses.push(await status(GUARDED, { login: busy }));
    if (step === 1) t.equal(await status(GUARDED, { login: idle }), 401);
  }
  t.same(statuses, [...range(12).fill(400), 401]);
});

t.test('a password beyond ASCII can be sent in a header, in UTF-8 or Latin-1', async (t) => {
  const { status } = await serving(t, { password: 'sésame' });
  for (const login of [Buffer.from('sésame').toString('latin1'), 'sésame']) t.equal(await status(PING, { login }), 200);
});

t.test('off loopback, or when private, reading needs the password too, and TLS is offered', async (t) => {
  const { ca, server } = certificates(t);
  const options = { ca: readFileSync(ca) };
  for (const [api, host] of [[{ tls: server }, '0.0.0.0'], [{ private: true }]]) {
    const { ask, status } = await serving(t, { password: 'open sesame', ...api }, { host });
    const paths = [PING, '/metrics', '/tidegate/log', '/fledge/asset', '/', '/openapi.json'];
    t.same(await Promise.all(paths.map((path) => status(path, options))), [401, 401, 401, 401, 200, 200]);
    t.match(await ask(PING, { ...options, login: 'open sesame' }), { json: { authenticationOptional: false } });
  }
});

t.test('guessing is slowed, also from many connections and addresses at once, and holds up no token', async (t) => {
  const web = `127.0.0.1:${await freePort()}`;
  const sources = { web: { type: 'http', listen: web, token: 'open sesame' } };
  const { ask, status, clock, log } = await serving(t, { password: 'open sesame' }, { sources });
  const { token } = (await ask('/fledge/login', { body: { password: 'open sesame' } })).json;
  const ways = {
    api: (login, n) =>
      ask(
        ...(n % 2
          ? ['/fledge/login', { body: { password: login } }]
          : [PING, { login, localAddress: `127.0.0.${n + 1}` }]),
      ),
    source: (login) => request(`http://${web}/sensor-reading`, { login, body: [] }),
  };
  for (const [name, guess] of Object.entries(ways)) {
    const mover = setInterval(() => clock.advance(100), 5);
    const began = clock.now;
    const answers = [];
    for (let round = 0; answers.at(-1)?.status !== 429 || Number(answers.at(-1).headers['retry-after']) < 4; round++)
      answers.push(...(await Promise.all(range(30).map((n) => guess(`guess ${round} ${n}`, n)))));
    clearInterval(mover);
    const tried = answers.filter((answer) => answer.status === 401).length;
    t.ok(tried <= 4 + Math.log2((clock.now - began) / 500 + 1), `${name}: ${tried} of ${answers.length} were tried`);
    t.match(await guess('open sesame', 0), { status: 429 }, 'the right one tells nothing meanwhile');
    t.equal(await status(GUARDED, { login: token }), 400);
    clock.advance(60_000);
    t.match(await guess('open sesame', 0), { status: 200 });
  }
  t.match(log.join('\n'), /a wrong secret came from "this machine"/);
  t.notMatch(log.join('\n'), /guess \d|sesame/);
});

t.test('a foreign Host or Origin is refused', async (t) => {
  const remote = { broker: `mqtt://127.0.0.1:${await freePort()}`, domain: 'plant', services: { page: 'api' } };
  const { status, port } = await serving(t, { hosts: 'Gate.example' }, { remote });
  const ours = [
    '127.0.0.1:9',
    '[::1]',
    'LOCALHOST.',
    hostname(),
    'pump-house',
    'gate.example',
    'page.pump-house.plant',
  ];
  for (const Host of ours) t.equal(await status(PING, { headers: { Host } }), 200, Host);
  const foreign = [
    'evil.example',
    'localhost.evil.example',
    '127.0.0.1.evil.example',
    '192.0.2.1',
    'a@localhost',
    'pump-house.plant.evil',
  ];
  for (const Host of foreign)
    t.same([await status(PING, { headers: { Host } }), await status('/', { headers: { Host } })], [403, 403], Host);
  for (const Origin of [`http://127.0.0.1:${port}`, 'https://gate.example'])
    t.equal(await status(PING, { headers: { Origin } }), 200, Origin);
  for (const Origin of ['http://evil.example', 'null', 'http://127.0.0.1:1', `http://127.0.0.1.evil.example:${port}`])
    t.equal(await status(PING, { headers: { Origin } }), 403, Origin);
});

t.test('an oversized, malformed or dribbling request is cut off', async (t) => {
  const { ask, status, port, clock } = await serving(t, { password: 'open sesame' });
  t.equal(await status('/fledge/login', { body: { password: 'x'.repeat(5000) } }), 413);
  t.equal(await status('/tidegate/certificates', { login: 'open sesame', body: 'x'.repeat(2.1e6) }), 413);
  t.equal(await status(PING, { headers: { Cookie: 'x'.repeat(20_000) } }), 431);
  for (const body of ['{"password":hunter', 'null', '[]', '{"password":5}'])
    t.match(await ask('/fledge/login', { body }), { status: 400, text: /^(?!.*hunter)/ }, body);
  t.match(await ask(PING, { method: 'POST' }), { status: 405, headers: { allow: 'GET, HEAD' } });
  for (const path of ['/web/../config/file.js', '/web/%2e%2e/index.js', '/web/none.js'])
    t.equal(await status('', { path }), 404, path);

  const slow = net.connect(port, '127.0.0.1').on('error', () => {});
  slow.resume().write('POST /fledge/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{');
  let sent = 1;
  await until('it is cut off', () => {
    clock.advance(10_000);
    return slow.destroyed || !slow.write(' ', () => sent++);
  });
  t.ok(slow.destroyed && sent < 20, `after ${sent} bytes`);
});
