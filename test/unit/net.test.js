const { execFileSync } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { classifyAddress, formatAddress, Network, parseAddress, Scope } = require('../../dist');
const { certificates } = require('../support/certificates');
const { ManualClock } = require('../support/clock');
const { freePort, launch, temporaryFolder } = require('../support/resources');
const { until } = require('../support/wait');

const ANY = { host: '127.0.0.1', port: 0 };
const bytes = (text) => Buffer.from(text);

function network(t, clock) {
  const net = new Network(Scope.root(clock));
  t.teardown(() => net.scope.close());
  return net;
}

async function connected(net, address = ANY, listenOptions, connectOptions) {
  let server;
  const listener = await net.listen(address, (socket) => (server = socket), listenOptions);
  const client = await net.connect(listener.address, connectOptions);
  return [client, await until('the listener accepts', () => server), listener];
}

t.test('addresses are parsed, printed and classified', async (t) => {
  const cases = [
    ['8081', '127.0.0.1:8081', 'loopback'],
    ['localhost:1', 'localhost:1', 'loopback'],
    ['[0:0:0:0:0:0:0:1]:2', '[::1]:2', 'loopback'],
    ['[::ffff:127.0.0.9]:2', '127.0.0.9:2', 'loopback'],
    ['/run/a.sock', '/run/a.sock', 'loopback'],
    ['0.0.0.0:3', '0.0.0.0:3', 'unspecified'],
    ['192.168.1.2', '192.168.1.2:9', 'private'],
    ['FD00:0::1', '[fd00::1]:9', 'private'],
    ['[fe80::1%eth0]:4', '[fe80::1%eth0]:4', 'link-local'],
    ['239.1.2.3:5', '239.1.2.3:5', 'multicast'],
    ['255.255.255.255:5', '255.255.255.255:5', 'broadcast'],
    ['240.0.0.1:5', '240.0.0.1:5', 'reserved'],
    ['172.32.0.1:5', '172.32.0.1:5', 'public'],
    ['127.0.0.1.example.invalid:6', '127.0.0.1.example.invalid:6', 'name'],
  ];
  for (const [text, ...expected] of cases)
    t.same([formatAddress(parseAddress(text, 9)), classifyAddress(parseAddress(text, 9))], expected);
  for (const text of ['', ':80', 'a:b', 'a:65536', '1.2.3:4', '[a]:1', '::1:80', 'name', `/${'x'.repeat(107)}`])
    t.throws(() => parseAddress(text), text);
});

t.test('every kind of stream carries bytes, half-closes, and passes the tap in plain text', async (t) => {
  const files = certificates(t);
  const identity = ({ cert, key }) => ({
    ca: readFileSync(files.ca),
    cert: readFileSync(cert),
    key: readFileSync(key),
  });
  const kinds = {
    tcp: (net) => connected(net),
    tls: (net) => connected(net, ANY, { tls: identity(files.server) }, { tls: identity(files.client) }),
    unix: (net) => connected(net, { path: join(temporaryFolder(t), 's') }),
    pair: (net) => net.pair(),
  };
  for (const [kind, make] of Object.entries(kinds)) {
    const net = network(t);
    const seen = [];
    net.tap.watch(({ type, channel, bytes }) => bytes && seen.push(`${channel.transport} ${type} ${bytes}`));
    const [a, b] = await make(net);
    await a.write(bytes('hello'));
    a.end();
    t.same([`${await b.readExactly(2)}`, `${await b.read()}`, await b.read()], ['he', 'llo', undefined], kind);
    t.same([a.state, b.state], ['write-closed', 'read-closed']);
    await b.write(bytes('bye'));
    const closing = b.close();
    t.equal(`${await a.read()}`, 'bye');
    await closing;
    t.same([await a.closed, await b.closed, a.state, b.state], [undefined, undefined, 'closed', 'closed']);
    t.same(
      seen,
      ['send hello', 'receive hello', 'send bye', 'receive bye'].map(
        (event) => `${kind === 'pair' ? 'unix' : kind} ${event}`,
      ),
    );
  }
});

t.test('a read that runs out of time loses no byte', async (t) => {
  const clock = new ManualClock();
  const [a, b] = network(t, clock).pair();
  await a.write(bytes('ab'));
  const reading = b.readExactly(3, 500);
  clock.advance(500);
  await t.rejects(reading, { code: 'ETIMEDOUT' });
  await a.write(bytes('cd'));
  t.equal(`${await b.readExactly(3)}`, 'abc');
  a.end();
  await t.rejects(b.readExactly(2), /ended after 1 of 2 bytes/);
});

t.test('a peer that does not read pushes back, until the write deadline', async (t) => {
  const clock = new ManualClock();
  const [client, server] = await connected(network(t, clock));
  const large = Buffer.alloc(12e6, 'x');
  const [sent, received] = [client.write(large), server.readExactly(large.length)];
  t.ok((await received).equals(large));
  await sent;
  t.equal(client.send(large), false);
  const writing = client.write(bytes('more'), 1000);
  clock.advance(1000);
  await t.rejects(writing, { code: 'ETIMEDOUT' });
});

t.test('reset reaches the peer as an error, and so does a linger that runs out', async (t) => {
  const clock = new ManualClock();
  const net = network(t, clock);
  const [client, server] = await connected(net);
  client.reset();
  await t.rejects(server.read(), { code: 'ECONNRESET' });

  const [lingering, deaf] = await connected(net);
  const closing = lingering.close(300);
  t.equal(await deaf.read(), undefined);
  clock.advance(300);
  await closing;
  await t.rejects(deaf.write(bytes('late')), { code: /EPIPE|ECONNRESET/ });
});

t.test('options reach the kernel', async (t) => {
  const keepalive = { delay: 7000, interval: 3000, count: 4 };
  const [client, server] = await connected(
    network(t),
    ANY,
    {},
    { keepalive, sendBuffer: 20_000, receiveBuffer: 30_000 },
  );
  const getsockopt = require('koffi').load(null).func('int getsockopt(int, int, int, _Out_ int *, _Inout_ int *)');
  const option = (socket, level, name) => {
    const value = [0];
    getsockopt(socket.raw._handle.fd, level, name, value, [4]);
    return value[0];
  };
  t.same(
    [
      [1, 9],
      [6, 4],
      [6, 5],
      [6, 6],
    ].map((setting) => option(client, ...setting)),
    [1, 7, 3, 4],
  );
  t.same([option(client, 1, 7), option(client, 1, 8)], [40_000, 60_000], 'Linux doubles buffer sizes');
  t.same([option(client, 6, 1), option(server, 6, 1)], [1, 1], 'Nagle is off at both ends');
  client.tune({ nagle: true, keepalive: false });
  t.same([option(client, 6, 1), option(client, 1, 9)], [0, 0]);
});

t.test('each address of a name is tried, within the deadline', async (t) => {
  const net = network(t);
  const { address } = await net.listen({ host: '127.0.0.3', port: await freePort() }, () => {});
  const named = { host: 'broker', port: address.port };
  const socket = await net.connect(named, { resolver: async () => ['::1', '127.0.0.2', '127.0.0.3'] });
  t.same(socket.channel.remote, address);
  await t.rejects(net.connect(named, { resolver: async () => ['127.0.0.2', '127.0.0.4'] }), {
    code: 'ECONNREFUSED',
    message: /127.0.0.2.*127.0.0.4/,
  });
  await t.rejects(net.connect(named, { resolver: () => new Promise(() => {}), deadline: 20 }), { code: 'ETIMEDOUT' });
});

t.test('TLS refuses an unknown server and a wrong name', async (t) => {
  const files = certificates(t);
  const net = network(t);
  const { address } = await net.listen(ANY, () => {}, {
    tls: { cert: readFileSync(files.server.cert), key: readFileSync(files.server.key) },
  });
  await t.rejects(net.connect(address, { tls: {} }), { code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
  await t.rejects(net.connect(address, { tls: { ca: readFileSync(files.ca), serverName: 'other' } }), {
    code: 'ERR_TLS_CERT_ALTNAME_INVALID',
  });
});

t.test('datagrams go to one peer or to a group', async (t) => {
  const net = network(t);
  const [heard, tapped] = [[], []];
  net.tap.watch(({ type }) => tapped.push(type));
  const loopback = { interface: '127.0.0.1', multicastTtl: 0 };
  const sender = await net.udp(ANY, () => {}, loopback);
  const direct = await net.udp(ANY, (data, from) => heard.push([`${data}`, from]));
  const group = { host: '239.255.0.1', port: await freePort() };
  for (const name of ['a', 'b'])
    await net.udp(group, (data) => heard.push(`${name} ${data}`), { ...loopback, groups: [group.host] });
  await sender.send(bytes('one'), direct.address);
  await until('it is heard', () => heard.length === 1);
  await sender.send(bytes('all'), group);
  await until('both members hear', () => heard.length === 3);
  t.same(
    [heard[0], heard.slice(1).sort()],
    [
      ['one', sender.address],
      ['a all', 'b all'],
    ],
  );
  t.same(tapped, ['send', 'receive', 'send', 'receive', 'receive']);
});

t.test('a Unix listener replaces a dead socket but not a live one, and closes with its owner', async (t) => {
  const path = join(temporaryFolder(t), 's');
  const other = launch(t, process.execPath, [
    '-e',
    'require("net").createServer().listen(process.argv[1], () => console.log("up"))',
    path,
  ]);
  await until('it listens', () => other.printed);
  const net = network(t);
  await t.rejects(
    net.listen({ path }, () => {}),
    { code: 'EADDRINUSE' },
  );
  await other.end('SIGKILL');
  const [client, server, listener] = await connected(net, { path });
  await net.scope.close();
  t.same([client.state, server.state, listener.state], ['closed', 'closed', 'closed']);
});

t.test('a descriptor from a parent process is adopted', async (t) => {
  const script = `const s = new (require(${JSON.stringify(require.resolve('../../dist'))}).Network)().adopt(0);
    s.readExactly(4).then((bytes) => console.log(s.channel.transport, String(bytes)))`;
  t.equal(execFileSync(process.execPath, ['-e', script], { input: 'ping', encoding: 'utf8', env: {} }), 'unix ping\n');
});
