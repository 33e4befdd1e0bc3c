const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { gatewayProcess, tidegate } = require('../support/gateway');
const { range } = require('../support/wait');

t.test('export gives the same from a running gateway as from its store', async (t) => {
  const gateway = await gatewayProcess(t);
  for (let from = 0; from < 10_000; from += 2500) await gateway.send(range(2500, from));
  await gateway.post(`[
    {"asset":"=cmd()","timestamp":"2026-03-01T12:00:00.5Z","readings":{"@x":-1.5,"text":"a,\\"b\\"\\nc"}},
    {"asset":"tank","timestamp":"2026-03-02T00:00:00Z","readings":{"big":9007199254740993,"text":"+1","list":[1,2]}}]`);
  const run = (...args) => tidegate(['export', '-c', gateway.file, ...args], { maxBuffer: 1e8 });
  const assets = (...args) => run(...args).stdout.match(/(?<="asset":")[^"]*/g) ?? [];
  const csvFile = join(gateway.folder, 'out.CSV');

  for (const state of ['running', 'stopped']) {
    const { stdout, stderr, status } = run('--asset', 'pump', '--from', '1h');
    t.same([status, stderr], [0, 'Exported 10000 readings.\n'], state);
    t.same(
      stdout
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line).readings.n),
      range(10_000),
    );
    t.same(assets('--from', '2026-03-01T13:00:00.5+01:00', '--to', '2026-03-02'), ['=cmd()']);
    run('--asset', 'tank', '--asset', '=cmd()', '-o', csvFile);
    t.equal(
      readFileSync(csvFile, 'utf8').replace(/^\d+,/gm, 'ID,'),
      `id,timestamp,asset,'@x,text,big,list\r
ID,2026-03-01T12:00:00.500000Z,'=cmd(),-1.5,"a,""b""\nc",,\r
ID,2026-03-02T00:00:00.000000Z,tank,,'+1,9007199254740993,"[1,2]"\r\n`,
    );
    await gateway.stop();
  }

  const store = join(gateway.dataDir, 'data.mdb');
  const before = readFileSync(store);
  t.match(run('--asset', 'none'), { status: 0, stdout: /^$/, stderr: /Exported 0/ });
  t.ok(readFileSync(store).equals(before), 'the store is not written');
  t.match(run('--from', 'yesterday'), { status: 2, stderr: /--from takes a time/ });
  t.match(run('-o', '/dev/full'), { status: 1, stderr: /cannot write \/dev\/full: no space left on device/ });
  writeFileSync(store, before.subarray(0, 9000));
  t.match(run('-o', csvFile), { status: 1, stderr: /is damaged/ });
  t.match(readFileSync(csvFile, 'utf8'), /tank/, 'an earlier export is still there');
});
