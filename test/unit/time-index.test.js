const fc = require('fast-check');
const t = require('tap');
const { Reading, Scope } = require('../../dist');
const { inOrder, newest, scan } = require('../../dist/buffer/search');
const { TimeIndex } = require('../../dist/buffer/time-index');
const { same } = require('../support/values');
const { range } = require('../support/wait');

/** A history of `head` readings that are made as they are read, in blocks of 500. */
function made(t, readingAt, head) {
  const state = { first: 0, head, revision: 0, reads: 0 };
  const read = (from) => {
    const position = Math.max(from, state.first);
    state.reads++;
    return {
      position,
      readings: range(Math.min(500 - (position % 500), state.head - position), position).map(readingAt),
    };
  };
  const scope = Scope.root();
  t.teardown(() => scope.close());
  return { state, scope, index: new TimeIndex(() => ({ ...state, read }), scope) };
}

const { layout } = Reading.of('', [['n', 0]], 0);
const reading = (asset, timestamp, position) => new Reading(asset, layout, [position], 0, timestamp, position + 1);

t.test('a search gives what sorting everything would, however the times are mixed', async (t) => {
  const whole = (max) => fc.integer({ min: 0, max });
  const cases = fc.record({
    count: whole(14_000),
    purged: whole(6000),
    mixing: fc.constantFrom(1, 50, 20_000),
    coarse: fc.constantFrom(1, 3000, 1e9),
    from: fc.oneof(fc.constant(-Infinity), whole(9000)),
    to: fc.oneof(fc.constant(Infinity), whole(30_000)),
    most: fc.option(whole(12_000), { nil: undefined }),
    direction: fc.constantFrom(1, -1),
  });
  const agrees = async ({ count, purged, mixing, coarse, from, to, most, direction }) => {
    const timeAt = (at) => Math.floor((at + ((at * 7919) % mixing)) / coarse) * coarse;
    const at = (position) => reading(position % 10 === 3 ? 'b' : 'a', timeAt(position), position);
    const { index, state, scope } = made(t, at, count >> 1);
    await index.assets();
    [state.first, state.head] = [Math.min(purged, count), count];
    const held = range(count - state.first, state.first)
      .map(at)
      .filter(({ asset }) => asset === 'a');
    const inRange = held.filter(({ timestamp }) => timestamp >= from && timestamp <= to);
    const ids = (readings) => readings.map(({ id }) => id);
    const byTime = (a, b) => a.timestamp - b.timestamp || a.id - b.id;

    const [found, scanned] = [[], []];
    for await (const page of inOrder(index, { asset: 'a', from, to }, { direction, most }, scope)) found.push(...page);
    same(ids(found), ids(inRange.toSorted((a, b) => direction * byTime(a, b)).slice(0, most)));
    await scan(index, { asset: 'a', from, to }, (each) => scanned.push(each), scope);
    same(ids(scanned), ids(inRange));
    const sorted = held.toSorted(byTime);
    same((await newest(index, 'a', scope))?.id, sorted.at(-1)?.id);
    const tally = sorted[0] && { count: held.length, earliest: sorted[0].timestamp, latest: sorted.at(-1).timestamp };
    same((await index.assets()).get('a'), tally);
  };
  await t.resolves(fc.assert(fc.asyncProperty(cases, agrees), { seed: 1, numRuns: 40 }));
});

t.test('a question about the present reads little, and a mended clock is followed', async (t) => {
  let shift = 0;
  const { index, state, scope } = made(t, (at) => reading('a', at + shift, at), 200_000);
  await index.assets();
  state.reads = 0;
  t.equal((await newest(index, 'a', scope)).timestamp, 199_999);
  t.ok(state.reads <= 10, `${state.reads} of 400 blocks`);
  [shift, state.revision] = [5, 1];
  t.match((await index.assets()).get('a'), { earliest: 5, latest: 200_004 });
});

t.test('its tables are bounded, and assets beyond them are still found', async (t) => {
  const long = 'x'.repeat(201);
  const { index, scope } = made(t, (at) => reading(at === 7 ? long : `a${at}`, at, at), 150_000);
  t.equal((await index.assets()).size, 10_000);
  t.ok(index.stretches.reduce((sum, { assets }) => sum + assets.size, 0) <= 50_000);
  for (const [asset, id] of [
    [long, 8],
    ['a60000', 60_001],
    ['a149999', 150_000],
  ])
    t.equal((await newest(index, asset, scope)).id, id);
});
