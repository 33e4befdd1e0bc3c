const { setImmediate: turn } = require('node:timers/promises');
const t = require('tap');
const { Network, Scope } = require('../../dist');
const { ManualClock } = require('../support/clock');
const { until } = require('../support/wait');

const HERE = { host: '127.0.0.1', port: 0 };

function network(t) {
  const [clock, errors] = [new ManualClock(), []];
  const net = new Network(Scope.root(clock, (error) => errors.push(error.message)));
  t.teardown(() => net.scope.close());
  return { net, clock, errors };
}

async function all(socket) {
  let text = '';
  for (let bytes; (bytes = await socket.read());) text += bytes;
  return text;
}

for (const type of ['send', 'receive']) {
  t.test(`a filter can drop, change and delay on ${type}, and the order and the end hold`, async (t) => {
    const { net, clock, errors } = network(t);
    const [near, far] = net.pair();
    const seen = [];
    const verdicts = { a: { drop: true }, b: { bytes: Buffer.from('B') }, d: { delay: 100 } };
    const remove = net.tap.filter((event) => {
      if (event.type !== type) return undefined;
      seen.push(`${event.bytes}`);
      if (seen.at(-1) === 'c') throw new Error('a bug');
      return verdicts[seen.at(-1)];
    });
    let text = '';
    let ended = false;
    far.onData(
      (bytes) => (text += bytes),
      () => (ended = true),
    );
    for (const letter of 'abcd') {
      near.send(Buffer.from(letter));
      await until('it has been seen', () => seen.includes(letter));
    }
    near.send(Buffer.from('e'));
    near.end();
    clock.advance(99);
    await until('the first have come', () => text.length >= 2);
    for (let turns = 0; turns < 10; turns++) await turn();
    t.same([text, ended], ['Bc', false]);
    clock.advance(1);
    await until('it has ended', () => ended);
    t.same([text, seen.join(''), errors], ['Bcde', 'abcde', ['a bug']]);
    remove();
    t.equal(net.tap.active, false);
  });
}

t.test('a filter sees a connection begin and end, and can refuse it', async (t) => {
  const { net } = network(t);
  const { address } = await net.listen(HERE, (socket) => {
    socket.send(Buffer.from('hello'));
    void socket.close();
  });
  const events = [];
  let refused;
  net.tap.filter(({ type }) => ({ drop: events.push(type) && type === refused }), { bytes: false });
  t.equal(net.tap.active, false, 'one that wants no bytes costs none');
  const first = await net.connect(address);
  t.equal(await all(first), 'hello');
  await first.close();
  await until('both ends have closed', () => events.length === 4);
  t.same(events.sort(), ['accept', 'close', 'close', 'connect']);
  refused = 'connect';
  await t.rejects(net.connect(address), /an event filter dropped/);
  refused = 'accept';
  await t.rejects(net.connect(address).then(all), { code: 'ECONNRESET' });
});

t.test('a datagram can be dropped, changed or overtaken', async (t) => {
  const { net, clock } = network(t);
  const heard = [];
  const socket = await net.udp(HERE, (bytes) => heard.push(`${bytes}`));
  const verdicts = { a: { drop: true }, b: { delay: 10 }, c: { bytes: Buffer.from('C') } };
  net.tap.filter(({ type, bytes }) => (type === 'send' ? verdicts[bytes] : undefined));
  for (const letter of 'abc') await socket.send(Buffer.from(letter), socket.address);
  clock.advance(10);
  await until('two have come', () => heard.length === 2);
  t.same(heard, ['C', 'b']);
});

t.test('a socket set reuses what was released, unless it has ended or been idle too long', async (t) => {
  const { net, clock } = network(t);
  const accepted = [];
  const set = net.socketSet((await net.listen(HERE, (socket) => accepted.push(socket))).address);
  const [first, second] = [await set.acquire(), await set.acquire()];
  t.not(first.socket, second.socket);
  set.release(first.socket);
  const again = await set.acquire();
  t.ok(again.reused && again.socket === first.socket);
  set.release(first.socket);
  await until('it was accepted', () => accepted[0]);
  accepted[0].end();
  await first.socket.closed;
  set.release(second.socket);
  clock.advance(60_000);
  t.equal((await set.acquire()).reused, false);
});
