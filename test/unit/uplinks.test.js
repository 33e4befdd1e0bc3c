const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const fc = require('fast-check');
const t = require('tap');
const { Cursors } = require('../../dist/buffer/cursors');
const { Trust } = require('../../dist/loop/trust');
const { POLICIES } = require('../../dist/uplinks/policy');
const { countInterface, monthOf, turnMonth } = require('../../dist/uplinks/usage');
const { configure } = require('../support/configure');
const { temporaryFolder } = require('../support/resources');
const { range } = require('../support/wait');

const common = { metered: false, allowanceLeft: Infinity, failures: 0 };
const modem = { ...common, name: 'modem', metered: true, roundTrip: 40, rate: 1e6, allowanceLeft: 5e6 };
const satellite = { ...common, name: 'satellite', roundTrip: 600, rate: 5e6, failures: 3 };
const dsl = { ...common, name: 'dsl', default: true, roundTrip: 60, rate: 1e5, failures: 1 };
const order = (policy, intent, turn = 0, uplinks = [modem, satellite, dsl]) =>
  POLICIES[policy]({ intent, uplinks, turn }).uplinks.join(' ');

t.test('the four policies', async (t) => {
  t.equal(order('default', {}), 'dsl satellite modem');
  t.same(
    range(4).map((turn) => order('round-robin', {}, turn).split(' ')[0]),
    ['modem', 'satellite', 'dsl', 'modem'],
  );
  t.equal(order('earliest-arrival', { size: 100 }), 'modem dsl satellite');
  t.equal(order('earliest-arrival', { size: 1e7 }), 'satellite modem dsl');
  t.equal(order('earliest-arrival', {}, 0, [modem, { ...dsl, connected: true }]), 'dsl modem', 'a handshake is saved');
  t.equal(order('intents', { category: 'query' }), 'modem dsl satellite');
  t.equal(order('intents', { category: 'query', size: 2e6 }), 'satellite dsl modem');
  t.equal(order('intents', { bitrate: 1000, duration: 6e6 }), 'satellite dsl', 'it would not fit the allowance');
  t.equal(order('intents', { timeliness: 'background' }), 'dsl satellite');
  t.equal(order('intents', { category: 'stream', bitrate: 2e5 }), 'satellite modem dsl');
  t.equal(order('intents', { resilience: 'sensitive' }), 'modem dsl satellite');
  const tuning = (intent) => POLICIES.intents({ intent, uplinks: [dsl] }).tuning;
  t.match(tuning({ category: 'control', resilience: 'sensitive' }), { trafficClass: 0x48, keepalive: { count: 3 } });
  t.match(tuning({ timeliness: 'background', burstiness: 'none', bitrate: 1e5 }), {
    trafficClass: 0x20,
    nagle: true,
    sendBuffer: 1e5,
  });
});

t.test('mistakes in uplinks and policies', async (t) => {
  await t.rejects(configure({ uplinks: { a: { metered: true } } }), /uplinks.a: needs an "interface" or a "prefix"/);
  await t.rejects(configure({ uplinks: { a: { prefix: '10.0.0.0/33' } } }), /192.168.1.0\/24/);
  await t.rejects(configure({ policy: 'intent' }), /Did you mean "intents"/);
  const file = join(temporaryFolder(t), 'own.mjs');
  await t.rejects(configure({ policy: file }), /there is no file/);
  writeFileSync(file, 'export default () => 7');
  t.equal((await configure({ policy: file })).policy(), 7);
  await t.rejects(
    configure({ outputs: { o: { type: 'mqtt', url: ['mqtt://a', 'mqtt://u:p@a:1883'] } } }),
    /mqtt:\/\/a:1883 is in the list twice/,
  );
});

t.test(
  "an interface's bytes add up through redialling and reboots, and the month turns only on a true clock",
  async (t) => {
    const usage = { month: monthOf(Date.UTC(2026, 5, 14) * 1e3, 15), used: 0, own: 0 };
    for (const [boot, counter] of [
      ['a', 500],
      ['a', 700],
      ['a', undefined],
      ['a', 900],
      ['a', 30],
      ['b', 40],
    ])
      countInterface(usage, boot, 'ppp0', counter);
    t.equal(usage.used, 200 + 900 + 30 + 40);
    const turn = (date, synchronised) => turnMonth(usage, monthOf(Date.parse(date) * 1e3, 15), () => synchronised);
    t.same(
      [turn('1970-01-01', false), turn('2036-06-15', false), turn('2026-06-14', true), usage.used],
      [false, false, false, 1170],
    );
    t.same([turn('2026-05-14', true), turn('2026-05-15', true), usage.used], [false, true, 0]);
    usage.used = 5;
    t.same([turn('2026-04-15', true), usage.used, turn('2026-05-15', false), usage.used], [false, 5, true, 0]);
  },
);

t.test('each relapse doubles the proof that is needed, until it has held for ten minutes', async (t) => {
  let now = 0;
  const trust = new Trust(() => now);
  const proofs = (after) => {
    now += after;
    trust.failed();
    let count = 0;
    for (; !trust.trusted; count++) trust.succeeded();
    return count;
  };
  t.same([0, 1000, 1000, 600_000].map(proofs), [3, 6, 12, 3]);
});

t.test('a cursor knows exactly what was confirmed, in whatever order', async (t) => {
  const confirmation = fc.tuple(fc.nat(1), fc.nat(40), fc.nat(12));
  const property = fc.property(fc.array(confirmation, { maxLength: 30 }), fc.nat(52), (steps, head) => {
    const cursors = new Cursors([]);
    cursors.use(['0', '1'], 0);
    const done = [new Set(), new Set()];
    for (const [which, from, length] of steps) {
      cursors.get(`${which}`).confirm(from, from + length);
      for (const position of range(length, from)) done[which].add(position);
    }
    const restored = new Cursors(JSON.parse(JSON.stringify(cursors.save(head)))).get('0');
    const both = range(60).filter((at) => done[0].has(at) && done[1].has(at)).length;
    const inOrder = ['0', '1'].every((name) => cursors.get(name).ahead.length === 0);
    return (
      cursors.overtaken(0, 60) === (inOrder ? 0 : both) &&
      cursors.get('0').unconfirmed(0, 60) === 60 - done[0].size &&
      range(60).every((at) => restored.unconfirmedFrom(at) > at === (done[0].has(at) && at < head))
    );
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});
