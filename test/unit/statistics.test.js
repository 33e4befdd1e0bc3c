const t = require('tap');
const { embedded } = require('../support/embedded');
const { range } = require('../support/wait');

t.test('history is 15 s deltas, and a rate is the sum of the last minutes over their number', async (t) => {
  const gateway = await embedded(t);
  for (const count of [5, 15, 15, 15, 15]) {
    gateway.emit(range(count), 'Pump');
    await gateway.pass(15_000);
  }
  const history = await gateway.get('/foglamp/statistics/history?limit=2');
  t.equal(history.interval, 15);
  t.same(
    history.statistics.map((row) => [row.history_ts, row.READINGS, row.Pump, row['feed-Ingest'], row.PURGED]),
    [
      ['2026-06-01 00:01:15.000', 15, 15, 15, 0],
      ['2026-06-01 00:01:00.000', 15, 15, 15, 0],
    ],
  );
  const pump = async (query) =>
    (await gateway.get(`/fledge/statistics/history?key=PUMP,none${query}`)).statistics.map((row) => row.PUMP);
  t.same(await pump(''), [15, 15, 15, 15, 5]);
  t.same(await pump('&minutes=1&hours=5'), [15, 15, 15, 15]);
  const rates = '/fledge/statistics/rate?periods=1,,5&statistics=READINGS,PUMP,none';
  const expected = { rates: { READINGS: { 1: 60, 5: 13 }, PUMP: { 1: 60, 5: 13 }, none: { 1: 0, 5: 0 } } };
  t.same(await gateway.get(rates), expected);

  gateway.emit(range(7), 'Pump');
  await gateway.restart();
  t.same(await gateway.get(rates), expected, 'history survives a restart');
  await gateway.pass(15_000);
  t.same(await pump('&limit=2'), [7, 15], 'and so does an unfinished interval');
  gateway.clock.offset += 3600_000;
  t.match(
    await gateway.get(rates),
    { rates: { READINGS: { 1: 7 } } },
    'rows of an earlier run count only while they are recent',
  );
});

t.test('hours of history come back from disk, within its share of the buffer', async (t) => {
  const gateway = await embedded(t, { buffer: { maxSize: '256kB' } });
  for (const n of range(1000)) {
    gateway.emit(range(n % 7));
    await gateway.pass(15_000);
  }
  await gateway.restart();
  const rows = (await gateway.get('/fledge/statistics/history?key=READINGS')).statistics.map((row) => row.READINGS);
  t.ok(rows.length > 200 && rows.length < 1000, `${rows.length} rows are kept`);
  t.same(
    rows,
    range(rows.length).map((back) => (999 - back) % 7),
  );
});

t.test('an asset named like another key corrupts nothing', async (t) => {
  const gateway = await embedded(t);
  for (const asset of ['READINGS', 'readings', 'feed-Ingest', '__proto__', 'history_ts']) gateway.emit([1, 2], asset);
  await gateway.pass(15_000);
  const list = await gateway.get('/fledge/statistics');
  const keys = list.map(({ key }) => key);
  t.same(keys, [...new Set(keys)].sort());
  const value = (key) => list.find((each) => each.key === key).value;
  t.same(
    ['READINGS', 'READINGS (asset)', 'readings', 'feed-Ingest', 'feed-Ingest (asset)', '__proto__'].map(value),
    [10, 2, 2, 10, 2, 2],
  );
  const [row] = (await gateway.get('/fledge/statistics/history')).statistics;
  t.same([row.READINGS, row.history_ts, Object.hasOwn(row, '__proto__')], [10, '2026-06-01 00:00:15.000', true]);
});

t.test('a bad request gets a 400 with its cause', async (t) => {
  const gateway = await embedded(t);
  const cases = {
    'history?limit=-1': 'Limit must be a positive integer',
    'history?hours=1.5': 'Time unit must be a positive integer',
    rate: 'periods request parameter is required',
    'rate?periods=': 'statistics request parameter is required',
    'rate?periods=&statistics=': 'periods cannot be an empty.',
    'rate?periods=1&statistics=': 'statistics cannot be an empty.',
    'rate?periods=x&statistics=a': 'periods should contain numbers',
    'rate?periods=0&statistics=a': 'periods should contain numbers',
    'rate?periods=10081&statistics=a': 'The maximum allowed value for a period is 10080 minutes',
  };
  for (const [path, message] of Object.entries(cases)) {
    const response = await fetch(`${gateway.api}/fledge/statistics/${path}`);
    t.match([response.status, await response.json()], [400, { message }], path);
  }
});
