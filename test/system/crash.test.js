const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { card } = require('../support/card');
const { namespace } = require('../support/namespaces');
const { needsRoot } = require('../support/resources');
const { until } = require('../support/wait');
const { trial } = require('../torture/trial');

const CLEAN = { lost: 0, reusedIds: 0, outOfOrder: 0, repairs: 0 };

t.test('a card comes back from a power cut, though a process in a namespace holds its mount', needsRoot, async (t) => {
  const disk = card(t, 16);
  const file = join(disk.path, 'file');
  writeFileSync(file, 'synced', { flush: true });
  const holder = namespace(t).launch(t, 'sh', ['-c', 'echo up; exec cat'], { stdio: 'pipe' });
  await until('it runs', () => holder.printed);
  disk.cutPower();
  disk.reboot();
  writeFileSync(file, ', and more', { flag: 'a' });
  t.equal(readFileSync(file, 'utf8'), 'synced, and more');
});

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
