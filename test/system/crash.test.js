const t = require('tap');
const { needsRoot } = require('../support/resources');
const { trial } = require('../torture/trial');

const CLEAN = { lost: 0, reusedIds: 0, outOfOrder: 0, repairs: 0 };

t.test('kill -9 loses nothing that was acknowledged, and no id is used twice', async (t) => {
  const result = await trial(t, { rounds: 6 });
  t.ok(result.acknowledged > 0);
  t.hasStrict(result, CLEAN);
});

t.test('nor does a power cut', needsRoot, async (t) => {
  const result = await trial(t, { rounds: 5, powerCuts: true });
  t.ok(result.acknowledged > 0);
  t.hasStrict(result, CLEAN);
});

t.test('with syncing switched off, the same trial loses readings', needsRoot, async (t) => {
  t.ok((await trial(t, { rounds: 5, powerCuts: true, withoutSync: true })).lost > 0);
});
