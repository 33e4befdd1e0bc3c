const { createHash, randomBytes } = require('node:crypto');
const { once } = require('node:events');
const { readFileSync, statSync, writeFileSync } = require('node:fs');
const net = require('node:net');
const { join } = require('node:path');
const mqtt = require('mqtt');
const t = require('tap');
const { openRemote, remoteKey } = require('../../dist');
const { loadKey } = require('../../dist/remote/key');
const { decodePacket, encodePacket } = require('../../dist/remote/packet');
const { mosquitto } = require('../support/broker');
const { BIN, gatewayProcess, tidegate } = require('../support/gateway');
const { freePort, launch, temporaryFolder } = require('../support/resources');
const { range, until } = require('../support/wait');

/** A frame's head, and TLS's own bytes. */
const RECORD_OVERHEAD = 7 + 22;
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function identity(t) {
  const dataDir = temporaryFolder(t);
  return { dataDir, key: await remoteKey(dataDir) };
}

async function endpoint(t, broker, name, { dataDir }, peers, more) {
  const log = [];
  const settings = { name, dataDir, broker: broker.url, domain: 'plant', direct: false, peers, ...more };
  const remote = await openRemote(settings, { log: ({ message }) => log.push(message) });
  t.teardown(() => remote.close(0));
  return Object.assign(remote, { log });
}

/** `pump` offers `echo`, and `laptop` may call it. */
async function pair(t, broker, more) {
  const [a, b] = [await identity(t), await identity(t)];
  const pump = await endpoint(t, broker, 'pump', a, { laptop: b.key }, more);
  const laptop = await endpoint(t, broker, 'laptop', b, { pump: a.key }, more);
  const listener = pump.bind('echo');
  const open = () =>
    Promise.all([
      laptop.connect(`pump@${more?.domain ?? 'plant'}/echo`),
      listener.accept().then(({ socket }) => socket),
    ]);
  return { pump, laptop, listener, open, keys: [a, b] };
}

/** Sees every packet, and can send any, as the broker itself could. */
async function spy(t, broker) {
  const client = await mqtt.connectAsync(broker.url, { reconnectPeriod: 0 });
  t.teardown(() => client.endAsync(true));
  const seen = [];
  client.on('message', (topic, payload) => seen.push({ topic, payload, ...decodePacket(payload) }));
  await client.subscribeAsync('tidegate-remote/#');
  return { seen, send: (topic, payload, options) => client.publishAsync(topic, payload, options) };
}

async function readAll(socket) {
  const chunks = [];
  for (let chunk; (chunk = await socket.read(30_000));) chunks.push(chunk);
  return Buffer.concat(chunks);
}

t.test('the library', async (t) => {
  const broker = await mosquitto(t, { persistent: false });

  await t.test('binds, accepts and connects by name, with half-closes', async (t) => {
    const { pump, laptop, listener } = await pair(t, broker);
    const near = await laptop.connect(`pump@plant/echo#${pump.instance}`);
    const { socket: far, peer } = await listener.accept();
    t.equal(peer, 'laptop');
    await near.write(Buffer.from('question'));
    near.end();
    t.equal(`${await readAll(far)}`, 'question');
    t.same([near.state, far.state], ['write-closed', 'read-closed']);
    await far.write(Buffer.from('answer'));
    far.end();
    t.equal(`${await readAll(near)}`, 'answer');
    t.same(await Promise.all([near.closed, far.closed]), [undefined, undefined]);

    await t.rejects(laptop.connect('pump@plant/ecko'), /offers no "ecko".*Did you mean "echo"/);
    await t.rejects(laptop.connect('pomp@plant/echo'), /no key for "pomp"/);
    await t.rejects(laptop.connect('pump@mill/echo'), /"remote.domain" is plant/);
    await t.rejects(laptop.connect('pump@plant/echo#00', { deadline: 100 }), /has not answered/);
    t.throws(() => pump.bind('echo'), /bound already/);
    const [last, waiting] = [await laptop.connect('pump@plant/echo'), listener.accept().then(listener.accept)];
    listener.close();
    await t.rejects(waiting, /listener is closed/);
    t.match(await last.closed, /no longer offered/);
  });

  await t.test('a reader that stops holds up its own writer, and no other stream', async (t) => {
    const { open } = await pair(t, broker);
    const [[stuck, deaf], [near, far]] = [await open(), await open()];
    const data = randomBytes(3_000_000);
    let written = false;
    stuck.write(data).then(() => ((written = true), stuck.end()));
    near.write(data).then(() => near.end());
    t.equal(sha256(await readAll(far)), sha256(data));
    t.notOk(written);
    t.equal(sha256(await readAll(deaf)), sha256(data));
  });

  await t.test('what was sent before closing arrives, and a reset does not look like an end', async (t) => {
    const { open, laptop } = await pair(t, broker);
    const [[near, far], [cut, other]] = [await open(), await open()];
    cut.reset();
    await t.rejects(other.read(), /reset/);
    await near.write(Buffer.alloc(300_000));
    near.end();
    await laptop.close();
    t.equal((await readAll(far)).length, 300_000);
  });

  await t.test('a stream that is reset as soon as it is accepted leaves nothing waiting', async (t) => {
    const { laptop, listener } = await pair(t, broker);
    const calls = range(12).map(() => laptop.connect('pump@plant/echo').then(({ closed }) => closed, String));
    await Promise.all(calls.map(async () => (await listener.accept()).socket.reset()));
    for (const outcome of await Promise.all(calls)) t.match(`${outcome}`, /reset the stream/);
  });

  await t.test('streams whose callers have gone give way to new ones', async (t) => {
    const { open } = await pair(t, broker);
    const left = [];
    while (left.length < 65) {
      const [near, far] = await open();
      near.end();
      await far.read();
      near.reset();
      left.push(far);
    }
    t.match(await left[0].closed, /caller has gone/);
  });

  await t.test('the broker cannot read, and compression shrinks what it carries', async (t) => {
    const { seen } = await spy(t, broker);
    const [near, far] = await (await pair(t, broker, { compress: true })).open();
    const text = Buffer.from('top secret echo '.repeat(50_000));
    near.write(text).then(() => near.end());
    t.ok((await readAll(far)).equals(text));
    const carried = Buffer.concat(seen.map(({ payload }) => payload));
    t.ok(carried.length > 1000 && carried.length < text.length / 10, `${carried.length} bytes`);
    t.notOk(carried.includes('secret') || carried.includes('echo'));
  });

  await t.test('a replay delivers nothing twice, and opens nothing', async (t) => {
    const { seen, send } = await spy(t, broker);
    const { open, pump, laptop, listener } = await pair(t, broker);
    const [near, far] = await open();
    await near.write(Buffer.from('open the valve;'));
    await far.readExactly(15);
    await until('all has been seen', () => seen.some(({ body }) => body.bytes?.length === 15 + RECORD_OVERHEAD));
    const recorded = seen.filter(({ topic }) => topic.startsWith('tidegate-remote/plant/pump/'));
    const replay = () => Promise.all(recorded.map(({ topic, payload }) => send(topic, payload, { qos: 1 })));
    await replay();
    near.send(Buffer.from('last'));
    near.end();
    t.equal(`${await readAll(far)}`, 'last');
    await laptop.close();
    let accepted = false;
    listener.accept().then(
      () => (accepted = true),
      () => {},
    );
    await replay();
    await until('the replayed handshake has failed', () => pump.log.some((line) => /failed to prove/.test(line)));
    t.notOk(accepted);
  });

  await t.test('bytes that the broker makes up break the stream, and never come out of it', async (t) => {
    const { seen, send } = await spy(t, broker);
    const [near, far] = await (await pair(t, broker)).open();
    await near.write(Buffer.from('honest'));
    await far.readExactly(6);
    const last = () => seen.findLast(({ topic, body }) => topic.includes('plant/pump/') && body.kind === 'data');
    await until('the record has been seen', () => last().body.bytes.length === 6 + RECORD_OVERHEAD);
    const { topic, link, body } = last();
    await send(topic, encodePacket(link, { ...body, offset: body.offset + body.bytes.length }));
    await t.rejects(far.read(), /changed on their way/);
    t.ok(await near.closed);
  });

  await t.test('neither end takes a key that it has not listed', async (t) => {
    const { pump, laptop, keys } = await pair(t, broker);
    const other = await identity(t);
    const stranger = await endpoint(t, broker, 'laptop', other, { pump: keys[0].key });
    await t.rejects(stranger.connect('pump@plant/echo'), new RegExp(`does not list this key. Add ${other.key}`));

    // It claims the laptop's key in the open, and has only its own for TLS.
    const keyModule = require('../../dist/remote/key');
    keyModule.loadKey = (dataDir) => ({ ...loadKey(dataDir), publicKey: keys[1].key });
    const liar = await endpoint(t, broker, 'laptop', other, { pump: keys[0].key });
    keyModule.loadKey = loadKey;
    await t.rejects(liar.connect('pump@plant/echo'), /ended the link/);
    t.match(pump.log.at(-1), new RegExp(`failed to prove its key.*${other.key}`));

    await pump.close();
    (await endpoint(t, broker, 'pump', other, { laptop: keys[1].key })).bind('echo');
    await t.rejects(laptop.connect('pump@plant/echo'), /not the one listed for it/);
  });

  await t.test('a flood of calls and junk is answered at a bounded rate, and streams go on', async (t) => {
    const { seen, send } = await spy(t, broker);
    const { open, keys } = await pair(t, broker);
    const [near, far] = await open();
    const topic = 'tidegate-remote/plant/pump/any/flood/00';
    await send(topic, Buffer.alloc(2_000_000), { qos: 1 });
    const began = performance.now();
    for (const count of range(600)) {
      const call = encodePacket(randomBytes(12).toString('hex'), { kind: 'call', key: keys[count % 2].key });
      // Junk that reads as data would get a reset of its own, and spoil the count below.
      const junk = Buffer.concat([Buffer.of(count | 1), randomBytes(count)]);
      await send(topic, count % 3 ? call : junk);
    }
    await send(topic, '', { qos: 1 });
    await near.write(Buffer.from('still'));
    await far.write(await far.readExactly(5));
    t.equal(`${await near.readExactly(5)}`, 'still');
    const count = (kind) =>
      seen.filter(({ topic, body }) => topic.includes('plant/flood/') && body.kind === kind).length;
    await until('only 8 callers are left waiting', () => count('reset') > 0 && count('answer') - count('reset') === 8);
    const most = 20 * (2 + Math.floor((performance.now() - began) / 1000));
    t.ok(count('answer') <= most && count('unlisted') <= most);
  });

  await t.test('a stream outlasts a restart of the broker, but not the end of its patience', async (t) => {
    const [near, far] = await (await pair(t, broker)).open();
    const [brief] = await (await pair(t, broker, { patience: '2s', domain: 'mill' })).open();
    const data = randomBytes(4_000_000);
    near.write(data).then(() => near.end());
    const first = await far.readExactly(1_000_000);
    await broker.process.end('SIGKILL');
    t.match(await brief.closed, /waiting for a path to pump timed out/);
    await broker.start();
    t.equal(sha256(Buffer.concat([first, await readAll(far)])), sha256(data));
  });
});

t.test("packets keep to the broker's limit", async (t) => {
  const broker = await mosquitto(t, { persistent: false, settings: () => ['max_packet_size 2000'] });
  const { open, laptop } = await pair(t, broker);
  const [near, far] = await open();
  const data = randomBytes(100_000);
  near.write(data).then(() => near.end());
  t.equal(sha256(await readAll(far)), sha256(data));
  t.same(laptop.log, ['online as laptop@plant']);
});

t.test('a gateway and the commands', async (t) => {
  const broker = await mosquitto(t, { persistent: false });
  let lastServed;
  const echo = net.createServer({ allowHalfOpen: true }, (socket) => {
    lastServed = socket.on('error', () => {}).pipe(socket);
  });
  await once(echo.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void echo.close());
  const [laptop, phone, absent] = [await identity(t), await identity(t), await identity(t)];
  const common = { broker: broker.url, domain: 'plant' };
  const remote = {
    ...common,
    peers: { laptop: laptop.key, phone: phone.key },
    services: {
      api: 'api',
      console: { to: 'console', peers: ['laptop'] },
      echo: `127.0.0.1:${echo.address().port}`,
      dead: `127.0.0.1:${await freePort()}`,
    },
  };
  const gateway = await gatewayProcess(t, { remote });
  const key = tidegate(['id', '-c', gateway.file]).stdout.trim();
  t.equal(key, await remoteKey(gateway.dataDir));
  t.equal(statSync(join(gateway.dataDir, 'remote-key.pem')).mode & 0o777, 0o600);
  const file = join(laptop.dataDir, 'laptop.yaml');
  const peers = { gw: key, mill: absent.key };
  writeFileSync(file, JSON.stringify({ name: 'laptop', dataDir: laptop.dataDir, remote: { ...common, peers } }));
  const run = (command, ...args) => launch(t, BIN, [command, '-c', file, ...args], { stdio: 'pipe' });
  const finished = async (child) => [await child.ended, child.printed, child.output];
  const portOf = async (child) => Number((await until('it listens', () => /on 127.0.0.1:(\d+)/.exec(child.output)))[1]);
  const loadsIce = () => readFileSync(`/proc/${gateway.process.pid}/maps`, 'utf8').includes('datachannel');
  await gateway.logged(/online as gw@plant/);

  t.match(await finished(run('who')), [0, /gw@plant +online +\w{12} +api, console, echo, dead\nmill@plant +offline/]);
  t.notOk(loadsIce(), 'ICE is not loaded before a stream is wanted');
  t.match(await finished(run('console', 'gw@plant', 'remote')), [
    0,
    new RegExp(`key: ${key}\n[^]*laptop +\\w+ +\\w+ +1`),
  ]);
  t.ok(loadsIce());
  t.match(await finished(run('connect', 'gw@plant/dead')), [1, '', /nothing is listening there/]);
  t.match(await finished(run('connect', 'wg@plant/api')), [2, '', /Did you mean "gw"/]);
  t.match(await finished(run('connect', '--socks', '0.0.0.0:1080')), [2, '', /only on loopback/]);

  const stdio = run('connect', 'gw@plant/api');
  stdio.stdin.write('GET /fledge/ping HTTP/1.0\r\n\r\n');
  t.match(await finished(stdio), [0, /"serviceName":"gw"/, ''], 'it ends with the service, though its input is open');

  const socks = await portOf(run('connect', '--socks', '127.0.0.1:0'));
  const reply = async (type, ...host) => {
    const socket = net.connect(socks, '127.0.0.1').end(Buffer.of(5, 1, 0, 5, 1, 0, type, ...host, 0, 80));
    return Buffer.concat(await socket.toArray())[3];
  };
  const named = (host) => reply(3, host.length, ...Buffer.from(host));
  t.same(
    [
      await named('ECHO.gw.plant'),
      await named('gw@plant/echo'),
      await named('dead.gw.plant'),
      await named('localhost'),
    ],
    [0, 0, 5, 2],
  );
  t.equal(await reply(1, 127, 0, 0, 1), 8, 'it is no way to an address');

  const nowhere = await portOf(run('connect', 'gw@plant/dead', '--listen', '127.0.0.1:0'));
  await t.rejects(net.connect(nowhere, '127.0.0.1').toArray(), { code: 'ECONNRESET' }, 'a refusal is no empty answer');

  const forwarder = run('connect', 'gw@plant/echo', '--listen', '127.0.0.1:0');
  const port = await portOf(forwarder);
  const echoes = async (socket, text) => {
    socket.write(text);
    return `${await once(socket, 'data')}` === text;
  };
  const kept = net.connect(port, '127.0.0.1');
  t.ok(await echoes(kept, 'one'));
  const keptFar = lastServed;
  await until('the path is direct', () => forwarder.output.includes('is now direct'));

  const mobile = await endpoint(t, broker, 'phone', phone, { gw: key }, { direct: true });
  await t.rejects(mobile.connect('gw@plant/console'), /offers no "console" to this key/);
  const cut = await mobile.connect('gw@plant/echo');
  await cut.write(Buffer.of(0)).then(() => cut.read());
  // So that the gateway finds the bytes and the RST together.
  gateway.process.kill('SIGSTOP');
  lastServed.write('part', () => lastServed.resetAndDestroy());
  await once(lastServed, 'close');
  gateway.process.kill('SIGCONT');
  await t.rejects(readAll(cut), /reset/i, 'a reset behind data does not look like an end');
  const revoked = await mobile.connect('gw@plant/echo');
  await gateway.reload({ remote: { ...remote, peers: { laptop: laptop.key } } });
  t.ok(await revoked.closed, 'removing a key ends its streams');
  await t.rejects(mobile.connect('gw@plant/echo'), /does not list this key/);
  t.ok(await echoes(kept, 'two'), 'and no others');

  await gateway.stop('SIGKILL');
  await until('the service has lost the stream', () => keptFar.destroyed);
  t.match(keptFar.errored, { code: 'ECONNRESET' }, 'nor does a crash, to the service');
  await gateway.start();
  await gateway.logged(/online as/);
  const broken = once(kept, 'error');
  const fresh = net.connect(port, '127.0.0.1');
  t.ok(await echoes(fresh, 'three'), 'a forwarder finds a gateway that has crashed and restarted');
  t.match(await broken, [{ code: 'ECONNRESET' }]);

  const ended = once(fresh, 'error');
  await gateway.reload({});
  t.match(await ended, [{ code: 'ECONNRESET' }], 'switching it off ends every stream');
  t.same([await forwarder.end(), await gateway.stop()], [0, 0]);
});
