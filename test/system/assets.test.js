const { spawnSync } = require('node:child_process');
const t = require('tap');
const { Image, Reading } = require('../../dist');
const { request } = require('../support/api');
const { embedded } = require('../support/embedded');
const { range } = require('../support/wait');

const ODD = '<img src=x onerror="a()">/=cmd()\\\n%';

/** Its clock reads 2026-06-01 00:00:00. `pump` has n = 0 to 199 at half-second steps that end then, sent out of order. */
async function filled(t) {
  const gateway = await embedded(t);
  const now = gateway.clock.wall();
  const at = (asset, seconds, datapoints) => Reading.of(asset, Object.entries(datapoints), now, now - seconds * 1e6);
  const pump = range(200).map((n) =>
    at('pump', (199 - n) / 2, { n, ...(n % 50 === 0 && { rare: n }), on: n % 4 === 3 }),
  );
  gateway.intake.emit([...pump.slice(100), ...pump.slice(0, 100)]);
  gateway.intake.emit([
    at('old', 7200, { big: 2n ** 63n + 1n, word: 'a', picture: new Image(1, 1, 8, Uint8Array.of(7)) }),
    at('old', 7230, { big: 5n, word: 'b', gone: 1 }),
    at(ODD, 1, { ['__proto__']: 1, 'a/b': 2 }),
  ]);
  const ask = (path) => request(`${gateway.api}/foglamp/asset${path}`);
  return { gateway, ask, get: async (path) => (await ask(path)).json };
}

t.test('the asset browser', async (t) => {
  const { ask, get } = await filled(t);
  const numbers = async (query) => (await get(`/pump?${query}`)).map(({ reading }) => reading.n);
  t.same(await get(''), [
    { count: 1, assetCode: ODD },
    { count: 2, assetCode: 'old' },
    { count: 200, assetCode: 'pump' },
  ]);
  t.strictSame(await get('/pump/latest'), [{ reading: { n: 199, on: true }, timestamp: '2026-06-01 00:00:00.000000' }]);
  t.same(
    [await get('/none'), await get('/none/latest'), await get('/none/n'), await get('/none/n/series')],
    [[], [], [], []],
  );

  t.same(await numbers(''), range(20, 180).reverse(), 'twenty, newest first by the time measured');
  t.same(await numbers('limit=2&skip=3'), [196, 195]);
  t.same(await numbers('limit=2&skip=1&order=asc'), [1, 2]);
  t.same([await numbers('limit=0'), await numbers('skip=200')], [[], []]);
  t.same(
    await numbers('seconds=1&minutes=9&limit=1&skip=1'),
    [199, 198, 197],
    'the smallest unit wins, over limit too',
  );
  t.same(await numbers('seconds=1&previous=10'), [179, 178, 177]);
  t.equal((await numbers('hours=1')).length, 200);
  t.same([(await get('/old?seconds=40')).length, (await get('/old?seconds=40&mostrecent=true')).length], [0, 2]);
  t.same(await numbers('seconds=1&mostrecent=true&previous_ts=2026-05-31 23:59:50.000000'), [179, 178, 177]);
  t.match(await get('/pump?limit=1&additional=old,none'), {
    pump: { length: 1 },
    old: { length: 1 },
    none: { length: 0 },
  });

  t.match(
    (await ask('/old?limit=1')).text,
    '{"big":9223372036854775809,"word":"a","picture":"Data removed for brevity"}',
  );
  for (const path of ['/old?images=include', '/old/latest', '/old/picture?images=include'])
    t.match((await ask(path)).text, '"__DPIMAGE:1,1,8_Bw=="', path);
  t.match((await ask(`/${encodeURIComponent(ODD)}`)).text, '{"__proto__":1,"a/b":2}');
  t.match(await get(`/${encodeURIComponent(ODD)}/a%2Fb`), [{ 'a/b': 2 }]);
  t.strictSame(await get('/pump/rare?limit=2&skip=1'), [
    { timestamp: '2026-05-31 23:59:10.500000', rare: 100 },
    { timestamp: '2026-05-31 23:58:45.500000', rare: 50 },
  ]);

  t.strictSame(await get('/pump/summary'), [
    { n: { min: 0, max: 199, average: 99.5 } },
    { on: { min: 0, max: 1, average: 0.25 } },
  ]);
  t.strictSame(await get('/pump/n/summary?seconds=2'), { n: { min: 195, max: 199, average: 197 } });
  t.match(
    (await ask('/old/summary')).text,
    /"min":5,"max":9223372036854775809,.*"word":\{"min":null,"max":null,"average":null/,
  );
  t.strictSame(await get('/pump/n/series?limit=2&skip=1'), [
    { min: 197, max: 198, average: 197.5, timestamp: '2026-05-31 23:59:59' },
    { min: 195, max: 196, average: 195.5, timestamp: '2026-05-31 23:59:58' },
  ]);
  t.strictSame(await get('/pump/n/series?group=minutes'), [
    { min: 199, max: 199, average: 199, timestamp: '2026-06-01 00:00' },
    { min: 79, max: 198, average: 138.5, timestamp: '2026-05-31 23:59' },
    { min: 0, max: 78, average: 39, timestamp: '2026-05-31 23:58' },
  ]);
  t.match((await get('/pump/n/series?group=hours&minutes=1'))[1], { min: 79, timestamp: /^2026-05-31 23$/ });
  const span = { oldest: '2026-05-31 23:58:20.500000', newest: '2026-06-01 00:00:00.000000' };
  t.same([await get('/pump/timespan'), (await get('/timespan'))[2]], [span, { asset_code: 'pump', ...span }]);

  const refusals = {
    '/pump?limit=-1': [400, 'Limit must be a positive integer'],
    '/pump?skip=1.5': [400, 'Skip/Offset must be a positive integer'],
    '/pump/n?minutes=x': [400, 'Time must be a positive integer'],
    '/pump?previous=1': [400, 'previous needs'],
    '/pump?order=up': [400, 'order must be'],
    '/pump?additional=old&limit=x': [400, 'Limit must'],
    '/pump/n/series?group=days': [400, 'group must be'],
    '/none/summary': [404, 'none asset_code not found'],
    '/old/gone/summary': [404, 'gone reading key is not found'],
    '/%zz': [400, 'path is not valid'],
  };
  for (const [path, [status, message]] of Object.entries(refusals))
    t.match(await ask(path), { status, json: { message } }, path);
});

t.test('an asset that is not listed can be asked for, and the largest numbers have a mean', async (t) => {
  const { gateway, get } = await filled(t);
  const long = 'x'.repeat(201);
  gateway.emit([2 ** 1023, 2 ** 1023, 0, 0], long);
  const now = '2026-06-01 00:00:00.000000';
  t.same(await get(`/${long}/timespan`), { oldest: now, newest: now });
  t.same(await get(`/${long}/n/summary`), { n: { min: 0, max: 2 ** 1023, average: 2 ** 1022 } });
});

t.test('a long answer comes whole, and counts follow the purging of the buffer', async (t) => {
  const gateway = await embedded(t, { buffer: { maxSize: '256kB' } });
  const ask = async (path) => (await request(gateway.api + path)).json;
  for (let batch = 0; batch < 40; batch++) {
    await gateway.store(range(1000, batch * 1000).map((n) => ({ n, noise: Math.sin(n) })));
    if (batch % 10 === 0) await ask('/fledge/asset');
  }
  const { BUFFERED } = gateway.counters();
  t.ok(BUFFERED > 5000 && BUFFERED < 30_000, `${BUFFERED} are left`);
  t.same(await ask('/fledge/asset'), [{ count: BUFFERED, assetCode: 'pump' }]);
  const all = await ask('/fledge/asset/pump?hours=1&order=asc');
  t.equal(all.map(({ reading }) => reading.n).join(), range(BUFFERED, 40_000 - BUFFERED).join());
});

t.test('a chart is thinned, and keeps every spike', async (t) => {
  const { gateway } = await filled(t);
  const now = gateway.clock.wall();
  const value = (n) => (n === 12_345 ? 99 : n === 777 ? -99 : 1);
  gateway.intake.emit(
    range(20_000).map((n) =>
      Reading.of(
        'flow',
        [
          ['v', value(n)],
          ['s', 'x'],
        ],
        now,
        now - n * 1e5,
      ),
    ),
  );
  const chart = async (query) => (await request(`${gateway.api}/tidegate/chart?${query}`)).json;
  const { readings, datapoints, from, to } = await chart('asset=flow&points=100');
  t.same([readings, datapoints.length, to - from], [20_000, 1, 1_999_900]);
  const { points } = datapoints[0];
  t.ok(points.length >= 99 && points.length <= 100);
  t.same([points.filter((it) => it[3] === 99).length, points.filter((it) => it[1] === -99).length], [1, 1]);
  t.equal((await chart('asset=flow&seconds=10')).readings, 101);
  t.match(await chart('asset=pump&datapoint=on&from=2026-06-01T00:59:59+01:00&points=1'), {
    readings: 3,
    datapoints: { length: 1, 0: { name: 'on', points: [[now / 1000 - 1000, 0, 1 / 3, 1]] } },
  });
  t.match(await chart('asset=none'), { readings: 0, datapoints: { length: 0 } });
  t.match(await chart('asset=flow&points=2001'), { message: /at most 2000/ });
});

t.test('an export keeps names as text, and is narrowed by asset and time', async (t) => {
  const { gateway } = await filled(t);
  gateway.emit([{ '@sum': '=1+1' }], '=cmd()');
  const download = (query) => request(`${gateway.api}/tidegate/export?${query}`);
  t.match(await download('asset=%3Dcmd()'), {
    headers: { 'content-type': 'text/csv', 'content-disposition': 'attachment' },
    text: /^id,timestamp,asset,'@sum\r\n\d+,[^,]+,'=cmd\(\),'=1\+1\r\n$/,
  });
  const { text } = await download(
    'format=jsonl&asset=pump&asset=old&from=2026-05-31T23:59:58Z&to=2026-05-31T23:59:59Z',
  );
  t.same(text.match(/"n":\d+/g), ['"n":195', '"n":196']);
  t.equal((await download('asset=none')).text, 'id,timestamp,asset\r\n');
  gateway.emit([Object.fromEntries(range(1001).map((n) => [`d${n}`, n]))], 'wide');
  t.match(await download(''), { status: 400, json: { message: /over 1000 datapoints/ } });
});

t.test('promtool accepts the metrics, whatever the names', async (t) => {
  const { gateway } = await filled(t);
  await gateway.reload({
    outputs: { [ODD]: { type: 'memory' } },
    uplinks: { wire: { interface: 'lo', allowance: '1GB' } },
  });
  for (const asset of ['\ud800', '\ud801']) gateway.emit([1], asset);
  await gateway.upstream(ODD).count(205);
  const { text, headers } = await request(`${gateway.api}/metrics`);
  const { status, stdout, stderr, error } = spawnSync('promtool', ['check', 'metrics'], {
    input: text,
    encoding: 'utf8',
  });
  t.same([error, status, stdout, stderr], [undefined, 0, '', '']);
  t.match(headers['content-type'], 'text/plain; version=0.0.4');
  const lines = [
    'tidegate_readings_total 205',
    'tidegate_source_up{source="feed"} 1',
    'tidegate_asset_readings_total{asset="\ufffd"} 2',
    'tidegate_uplink_allowance_bytes{uplink="wire"} 1000000000',
    String.raw`tidegate_output_readings_total{output="<img src=x onerror=\"a()\">/=cmd()\\\n%"} 205`,
  ];
  for (const line of lines) t.ok(text.split('\n').includes(line), line);
});

t.test('the status tells the rate, and when a backlog will fill the buffer or be gone', async (t) => {
  const settings = { buffer: { maxSize: '1MB', whenFull: 'refuse-new' }, outputs: { up: { type: 'memory' } } };
  const gateway = await embedded(t, settings, { closed: ['up'] });
  const status = () => gateway.running.status();
  let [seconds, foreseen] = [0, 0];
  for (; status().health !== 'red'; seconds++) {
    gateway.emit(range(1000, seconds * 1000).map((n) => ({ n, noise: Math.sin(n) })));
    await gateway.pass(1000);
    if (seconds === 10) {
      t.equal(status().sources[0].rate, 1000);
      foreseen = seconds + status().outputs[0].fullIn;
    }
  }
  t.ok(Math.abs(foreseen / seconds - 1) < 0.2, `foreseen for ${foreseen} s, and full after ${seconds}`);

  const upstream = gateway.upstream('up');
  await gateway.pass(10_000);
  Object.assign(upstream, { open: true, confirming: false });
  for (let second = 0; second < 12; second++) {
    upstream.context.answered();
    await upstream.count(100 * (second + 1));
    for (const receipt of upstream.unanswered.splice(0)) receipt.accept();
    await gateway.pass(1000);
  }
  const { backlog, drainsIn, fullIn } = status().outputs[0];
  t.ok(fullIn === undefined && Math.abs(backlog / 100 / drainsIn - 1) < 0.2, `${backlog} in ${drainsIn} s`);
});
