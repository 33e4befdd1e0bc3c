const { once } = require('node:events');
const net = require('node:net');
const { setImmediate: turn } = require('node:timers/promises');
const fc = require('fast-check');
const t = require('tap');
const { Scope } = require('../../dist');
const { Backoff } = require('../../dist/loop/backoff');
const { ManualClock } = require('../support/clock');
const { holds, same } = require('../support/values');

function setUp() {
  const [clock, errors] = [new ManualClock(), []];
  return { clock, errors, scope: Scope.root(clock, (error) => errors.push(error.message)) };
}

holds(
  t,
  'timers fire in order of time, then of setting, and cancelled ones never',
  [fc.array(fc.tuple(fc.nat(20), fc.boolean()), { size: 'large' })],
  (timers) => {
    const { clock, scope } = setUp();
    const fired = [];
    const cancels = timers.map(([ms], index) => scope.after(ms, () => fired.push(index)));
    timers.forEach(([, cancelled], index) => cancelled && cancels[index]());
    clock.advance(20);
    same(
      fired,
      [...timers.keys()].filter((index) => !timers[index][1]).sort((a, b) => timers[a][0] - timers[b][0]),
    );
  },
  100,
);

t.test('afterInput runs behind input that was waiting, and can be cancelled until then', async (t) => {
  const { clock, scope } = setUp();
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const near = net.connect(server.address().port, '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  t.teardown(() => void server.close([near, far].forEach((socket) => socket.destroy())));
  const seen = [];
  far.on('data', () => scope.soon(() => seen.push('input')));
  await turn();
  const cancel = scope.afterInput(10, () => seen.push('cancelled'));
  const ran = new Promise((resolve) => scope.afterInput(10, (readUpTo) => resolve(seen.push(readUpTo))));
  near.write('x');
  clock.advance(50);
  cancel();
  await ran;
  t.same(seen, ['input', 1010]);
});

t.test('a periodic timer does not drift, and skips the ticks it missed', async (t) => {
  const { clock, scope } = setUp();
  const ticks = [];
  scope.every(100, () => {
    ticks.push(clock.now - 1000);
    clock.now += ticks.length === 2 ? 450 : 30;
  });
  clock.advance(900);
  t.same(ticks, [100, 200, 650, 700, 800, 900]);
});

t.test('a step of the wall clock moves no timer', async (t) => {
  const { clock, scope } = setUp();
  let fired = 0;
  scope.after(1000, () => fired++);
  clock.offset += 10 * 365 * 864e5;
  clock.advance(999);
  t.equal(fired, 0);
  clock.offset -= 20 * 365 * 864e5;
  clock.advance(1);
  t.equal(fired, 1);
});

t.test('closing a scope cancels its timers and releases what it owns, newest first', async (t) => {
  const { clock, scope, errors } = setUp();
  const events = [];
  const owner = scope.child();
  owner.defer(() => events.push('first'));
  owner.child().every(10, () => events.push('tick'));
  owner.defer(() => Promise.reject(new Error('broken')));
  owner.defer(() => events.push('last'));
  const sleeping = owner.sleep(1e6);
  await owner.close();
  await sleeping;
  owner.after(1, () => events.push('late'));
  clock.advance(100);
  t.same(events, ['last', 'first']);
  t.same(errors, ['broken']);
  t.equal(clock.at, Infinity, 'nothing keeps the process alive');
});

t.test('a timer that throws is reported, and the others go on', async (t) => {
  const { clock, scope, errors } = setUp();
  let ticks = 0;
  scope.every(10, () => {
    throw new Error('oops');
  });
  scope.every(10, () => ticks++);
  clock.advance(20);
  t.same([ticks, errors], [2, ['oops', 'oops']]);
});

t.test('long work that yields lets timers run', async (t) => {
  const scope = Scope.root();
  let [fired, steps] = [false, 0];
  scope.after(20, () => (fired = true));
  for (; !fired && steps < 1e8; steps++) await scope.yield();
  t.ok(fired);
});

t.test('back-off doubles to its ceiling, with jitter', async (t) => {
  const backoff = new Backoff(100, 400);
  const ceilings = [100, 200, 400, 400, 400, 400];
  const delays = ceilings.map(() => backoff.next());
  t.ok(delays.every((delay, index) => delay >= ceilings[index] / 2 && delay <= ceilings[index]));
  t.equal(new Set(delays).size, delays.length);
  backoff.reset();
  t.ok(backoff.next() <= 100);
});
