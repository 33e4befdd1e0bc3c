const { once } = require('node:events');
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setImmediate: turn } = require('node:timers/promises');
const fc = require('fast-check');
const t = require('tap');
const { Scope, remoteKey } = require('../../dist');
const { encodeFrame, frameReader } = require('../../dist/remote/frame');
const { loadKey } = require('../../dist/remote/key');
const { Link } = require('../../dist/remote/link');
const { addressOfHost, parseRemoteAddress } = require('../../dist/remote/name');
const { decodePacket, encodePacket } = require('../../dist/remote/packet');
const { Pipe } = require('../../dist/remote/pipe');
const { ManualClock } = require('../support/clock');
const { configure } = require('../support/configure');
const { temporaryFolder } = require('../support/resources');
const { holds, same } = require('../support/values');
const { range } = require('../support/wait');

const bytes = fc.uint8Array({ maxLength: 60 }).map((all) => Buffer.from(all));

t.test('packets and frames', async (t) => {
  const [link, number] = ['0123456789abcdef01234567', fc.integer({ min: 0, max: 2 ** 48 - 1 })];
  holds(t, 'data comes back as it went', [number, number, bytes], (offset, stamp, bytes) => {
    const body = { kind: 'data', offset, stamp, bytes };
    same(decodePacket(encodePacket(link, body)), { link, body });
  });
  holds(t, 'what is read can be written again', [fc.nat(8), bytes], (kind, rest) => {
    const packet = decodePacket(Buffer.of(kind, ...rest));
    if (packet && packet.body.kind !== 'call') same(decodePacket(encodePacket(packet.link, packet.body)), packet);
  });
  const frames = fc.array(fc.tuple(fc.constantFrom('data', 'end', 'hello'), fc.nat(), bytes));
  holds(t, 'frames come out alike however they are split', [frames, fc.integer({ min: 1, max: 99 })], (given, step) => {
    const [all, got] = [Buffer.concat(given.map((frame) => encodeFrame(...frame))), []];
    const push = frameReader((...frame) => got.push(frame));
    for (let at = 0; at < all.length; at += step) push(all.subarray(at, at + step));
    same(got, given);
  });
});

/** Two pipes on a manual clock. `delays(path, body, now)` gives when each copy of a packet arrives. */
async function transfer(length, delays, meddle = () => {}) {
  const clock = new ManualClock();
  const scope = Scope.root(clock);
  const events = { lost: () => t.fail('it gave up'), moved() {}, stalled() {} };
  const sender = (to, path) => (body) => {
    for (const delay of delays(path, body, clock.monotonic())) scope.after(delay, () => ends[to].receive(body, path));
  };
  const ends = [0, 1].map((end) => new Pipe(scope, sender(1 - end, 'relayed'), 300_000, events));
  const data = Buffer.from(range(length).map((index) => (index * index) % 251));
  const got = [];
  ends[1].stream.on('data', (chunk) => got.push(chunk));
  for (let at = 0; at < length; at += 7001) ends[0].stream.write(data.subarray(at, at + 7001));
  let done = false;
  ends[0].stream.write(Buffer.of(0), () => ends[0].drained().then(() => (done = true)));
  const began = clock.monotonic();
  while (!done) {
    meddle((end, open) => ends[end].setDirect(open ? sender(1 - end, 'direct') : undefined));
    clock.advance(20);
    await turn();
  }
  await scope.close();
  return { whole: Buffer.concat(got).equals(Buffer.concat([data, Buffer.of(0)])), ms: clock.monotonic() - began };
}

t.test('a pipe loses and repeats no byte, whatever its paths do', async (t) => {
  for (const seed of range(12)) {
    const draws = fc.sample(fc.noBias(fc.nat(999)), { seed, numRuns: 997 });
    let drawn = 0;
    const draw = () => draws[drawn++ % draws.length];
    const { whole } = await transfer(
      150_000,
      () => range([0, 1, 1, 1, 1, 1, 1, 2][draw() % 8]).map(() => draw() % 60),
      (setDirect) => draw() < 40 && setDirect(draw() % 2, draw() < 600),
    );
    t.ok(whole, `seed ${seed}`);
  }
});

function lonePipe(t, relay) {
  const clock = new ManualClock();
  const scope = Scope.root(clock);
  t.teardown(() => scope.close());
  return { clock, pipe: new Pipe(scope, relay, 300_000, { moved() {} }) };
}

t.test('a direct path that closes in the act of sending is given nothing more', async (t) => {
  const { pipe } = lonePipe(t, () => {});
  let [sent, closed] = [0, false];
  pipe.setDirect(({ offset, bytes }) => {
    if (closed) throw new Error('it sends on a closed path');
    sent = offset + bytes.length;
    if (sent < 250_000) return;
    closed = true;
    pipe.setDirect(undefined);
  });
  range(100).forEach(() => pipe.stream.write(Buffer.alloc(4000)));
  while (!closed) pipe.receive({ kind: 'ack', offset: sent, stamp: 0 }, 'direct');
  t.equal(pipe.pathName, 'relayed');
});

t.test('a false acknowledgement breaks the pipe, and a late one does not', async (t) => {
  const { pipe, clock } = lonePipe(t, () => {});
  pipe.stream.write(Buffer.alloc(100));
  pipe.receive({ kind: 'ack', offset: 50, stamp: 0 }, 'relayed');
  clock.advance(10);
  pipe.receive({ kind: 'gap', offset: 0, stamp: 0 }, 'relayed');
  t.throws(() => pipe.receive({ kind: 'gap', offset: 0, stamp: 10 }, 'relayed'), /changed on its way/);
});

t.test('on a modem it fills the link, and keeps the queue that readings share short', async (t) => {
  const bytesEachMs = 16;
  let [freeAt, waits] = [0, []];
  const { whole, ms } = await transfer(600_000, (_, { bytes }, now) => {
    if (!bytes) return [150];
    waits.push(Math.max(0, freeAt - now));
    freeAt = Math.max(freeAt, now) + (bytes.length + 150) / bytesEachMs;
    return [freeAt - now + 150];
  });
  t.ok(whole && ms < 1.25 * (600_000 / bytesEachMs), `${ms} ms`);
  t.ok(Math.max(...waits) < 1500 && Math.max(...waits.slice(50)) < 500, `${Math.max(...waits.slice(50))} ms`);
});

/** Two ends of a link with a stream, on a manual clock. A packet is lost if `loses(sender)` says so. */
async function linked(t) {
  const clock = new ManualClock();
  const scope = Scope.root(clock);
  t.teardown(() => scope.close());
  const keys = range(2).map(() => loadKey(temporaryFolder(t)));
  const self = { loses: () => false };
  const ends = [];
  for (const [end, key] of keys.entries()) {
    const send = (_, packet) =>
      self.loses(ends[end]) || scope.soon(() => ends[1 - end].receive(decodePacket(packet).body));
    const host = {
      key,
      relay: { send, room: () => Infinity, doubt() {} },
      settings: { patience: 300_000, direct: false, compress: false },
      servicesFor: () => [],
      called: async (_link, _service, accept) => void (self.far = accept()),
    };
    const terms = { id: '0'.repeat(24), calling: end === 0, peer: `end ${1 - end}`, key: keys[1 - end].publicKey };
    ends.push(new Link(scope, host, terms));
  }
  const near = await ends[0].open('sink', 1000);
  /** What `work` gives, and how long it took. `meddle` is told the time so far. */
  const timed = async (work, meddle = () => {}) => {
    const began = clock.monotonic();
    let outcome;
    work.then((result) => (outcome = { result, ms: clock.monotonic() - began }));
    while (!outcome) {
      for (let turns = 0; turns < 20; turns++) await turn();
      meddle(clock.monotonic() - began);
      clock.advance(100);
    }
    return outcome;
  };
  return Object.assign(self, { caller: ends[0], called: ends[1], near, timed });
}

t.test('closing a link', async (t) => {
  const data = Buffer.alloc(300_000, 'x');
  const lengthOf = async (stream) => Buffer.concat(await stream.toArray()).length;

  await t.test('knows that all has arrived, though nothing gets out of a peer that has closed', async (t) => {
    const link = await linked(t);
    link.loses = (sender) => sender.cause;
    link.near.end(data.subarray(0, 100));
    await once(link.near, 'finish');
    const { result, ms } = await link.timed(link.caller.close(Infinity));
    t.ok(result && ms < 2000, `${result} after ${ms} ms`);
    t.match(link.called.cause, /closed the link/);
    t.equal(await lengthOf(link.far), 100);
  });

  await t.test('waits out an outage for as long as it is told to, also for what TLS still holds', async (t) => {
    const link = await linked(t);
    link.loses = () => true;
    link.near.write(data);
    const closes = Promise.all([link.caller.close(Infinity), link.caller.close(200_000)]);
    const { result } = await link.timed(closes, (ms) => (link.loses = () => ms < 150_000));
    t.same(result, [true, true]);
    t.equal(link.far.readableLength, data.length);
  });

  await t.test('is not cut short because the link has no stream', async (t) => {
    const link = await linked(t);
    link.loses = () => true;
    link.near.destroy();
    t.ok((await link.timed(link.caller.close(Infinity), (ms) => (link.loses = () => ms < 150_000))).result);
  });

  await t.test('says so in time if the last bytes were not acknowledged', async (t) => {
    const link = await linked(t);
    link.loses = () => true;
    link.near.write(data);
    const { result, ms } = await link.timed(link.caller.close(5000));
    t.ok(!result && ms >= 5000 && ms < 5500, `${result} after ${ms} ms`);
  });

  await t.test('is not held up by a stream that goes on writing', async (t) => {
    const link = await linked(t);
    const write = (error) => error || link.near.write(data, write);
    link.far.resume();
    write();
    t.ok((await link.timed(link.caller.close(5000))).result);
  });
});

t.test('names', async (t) => {
  t.same(parseRemoteAddress('a b@c/d#0f'), { name: 'a b', domain: 'c', service: 'd', instance: '0f' });
  for (const text of ['a@c', 'a/d', '@c/d', 'a@c/d/e']) t.throws(() => parseRemoteAddress(text), /NAME@DOMAIN/, text);
  const host = (text) => addressOfHost(text, 22, 'x.org', ['B', 'a.B']);
  t.match(host('a.b.x.org.'), { name: 'a.B', service: ':22' });
  t.match(host('ssh.b.x.org'), { name: 'B', service: 'ssh' });
  t.throws(() => host('ab.x.org'), /no listed peer/);
});

t.test('a key lasts, and one that is damaged is not replaced', async (t) => {
  const folder = join(temporaryFolder(t), 'new');
  t.equal(await remoteKey(folder), await remoteKey(folder));
  writeFileSync(join(folder, 'remote-key.pem'), '');
  await t.rejects(remoteKey(folder), /holds no Ed25519 key/);
});

t.test('mistakes in "remote" are named', async (t) => {
  const remote = (more, top) => configure({ ...top, remote: { broker: 'mqtt://127.0.0.1', ...more } });
  t.match((await remote({ stun: 'stun:stun.example.com' })).remote.stun, { host: 'stun.example.com', port: 3478 });
  t.equal((await remote()).remote.stun, undefined);
  await t.rejects(remote({ peers: { a: 'abc' } }), /peers.a: expected the line that "tidegate id" prints/);
  await t.rejects(remote({ domain: 'a/#' }), /domain: "a\/#" must be/);
  await t.rejects(remote({ services: { x: 'consol' } }), /Did you mean "console"/);
  await t.rejects(remote({ services: { 'x y': 'api' } }), /"x y" must be/);
  await t.rejects(remote({ services: { x: 'opcua' } }), /no opcua output/);
  await t.rejects(remote({ services: { x: 'api' } }, { api: { enabled: false } }), /API is switched off/);
  await t.rejects(remote({ password: 'p' }), /needs a "username"/);
});
