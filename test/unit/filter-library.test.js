const { createHmac } = require('node:crypto');
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const fc = require('fast-check');
const t = require('tap');
const { Reading } = require('../../dist');
const { decodeBlock, encodeBlock } = require('../../dist/buffer/block');
const { filters } = require('../../dist/filters');
const { FilterChain } = require('../../dist/filters/chain');
const { parseExpression } = require('../../dist/filters/shared/language');
const { parseJson } = require('../../dist/reading/json-read');
const { readingToJson } = require('../../dist/reading/json-write');
const { configure, filtering } = require('../support/configure');
const { ROOT } = require('../support/gateway');
const { temporaryFolder } = require('../support/resources');
const values = require('../support/values');
const { range } = require('../support/wait');

const START = Date.UTC(2026, 5, 1) * 1e3;
const stepsOf = async (yaml) =>
  (await configure(`sources:\n s:\n  type: system\n  filters:\n${yaml.replace(/^/gm, '  ')}`)).sources[0].steps;
const chainOf = (steps, saved, failed = (reason) => t.fail(reason)) =>
  new FilterChain(steps, { dropped() {}, failed }, { saved });
const datapointsOf = (reading) => /"readings":(.*)\}$/s.exec(readingToJson(reading))[1];
const at = (seconds, datapoints, asset = 'a') =>
  Reading.of(asset, Object.entries(datapoints), START + Math.round(seconds * 1e6));
const all = (chain, readings) => [...chain.run(readings), ...chain.expire(Infinity)];

t.test('each example in the manual holds, also with a restart between every two readings', async (t) => {
  const page = readFileSync(join(ROOT, 'docs/filters.md'), 'utf8');
  const shown = new Set(['script']);
  for (const [, yaml, text] of page.matchAll(/```yaml\n([^`]*(?:`[^`]+)*?)```\n\n```text\n([^]*?)```/g)) {
    const steps = await stepsOf(yaml);
    const lines = (kind) => text.match(new RegExp(`(?<=^${kind} +)\\S.*`, 'gm'));
    const input = lines('in').map((line) => {
      const [, seconds = 0, asset, json] = /^(?:(\d+)s )?(\S+) (.*)/.exec(line);
      return Reading.of(asset, parseJson(json, 8), START + seconds * 1e6);
    });
    const time = ({ timestamp }) => (/^in +\d+s /.test(text) ? `${(timestamp - START) / 1e6}s ` : '');
    const print = (readings) => readings.map((it) => `${time(it)}${it.asset} ${datapointsOf(it)}`);
    t.same(print(all(chainOf(steps), input)), lines('out'), steps[0].type);
    let chain = chainOf(steps);
    const results = input.flatMap((reading) => (chain = chainOf(steps, chain.save())).run([reading]));
    t.same(print([...results, ...chain.expire(Infinity)]), lines('out'));
    shown.add(steps[0].type);
  }
  t.same([...shown].sort(), Object.keys(filters));
});

t.test('expressions', async (t) => {
  const reading = Reading.of(
    'pump',
    parseJson('{"a":5,"a b":2,"s":"on","big":9007199254740993,"nil":null,"gps":{"v":3},"größe":1}', 4),
    0,
  );
  const cases = {
    'a * 0.5': 2.5,
    '-2 ^ 2': -4,
    '2 ^ 3 ^ 2': 512,
    '2 ^ -1': 0.5,
    '10 - 4 - 3': 3,
    '7 % 4 * 2': 6,
    '1 + 2 * 3 > 6 ? 1 : 0': 1,
    '`a b` + pump.a + gps.v + größe': 11,
    "s == 'on' AND not a < 3": true,
    's != 1': true,
    's > 1': undefined,
    's + 1': undefined,
    'big > 9007199254740992': true,
    'big == 9007199254740993': true,
    'round(1.005, 2) + round(-2.5)': 1.01 - 3,
    'clamp(0, a, 3) + max(1, a, 2)': 8,
    'gone + 1': undefined,
    'gone ^ 0': undefined,
    'nil > 1': undefined,
    'not gone': undefined,
    '1 / 0': undefined,
    'sqrt(-1)': undefined,
    'gone > 1 or a > 1': true,
    'gone > 1 and a < 1': false,
    'gone > 1 and a > 1': undefined,
    'if(has(gone), gone, 7)': 7,
    "asset() = 'pump'": true,
    constructor: undefined,
    '__proto__.polluted': undefined,
    's.length': undefined,
    'gps.size': undefined,
  };
  for (const [text, result] of Object.entries(cases)) t.equal(parseExpression(text)(reading), result, text);
  const mistakes = {
    'a +': /a value after "\+", but it ends/,
    'a b': /backticks/,
    '(a': /"\)"/,
    'sqr(a)': /Did you mean "sqrt"/,
    'constructor(1)': /unknown function/,
    'pow(1)': /cannot take 1/,
    '1 < a < 3': /chained/,
    "'open": /a value/,
    'a; 1': /an operator/,
    [`${'('.repeat(99)}1`]: /nested/,
    [`${'-'.repeat(99)}1`]: /nested/,
  };
  for (const [text, message] of Object.entries(mistakes))
    t.throws(() => parseExpression(text), message, text.slice(0, 20));
  await t.rejects(
    stepsOf('- { type: expression, expression: a + }'),
    /test.yaml:5: sources.s.filters\[0].expression: expected a value/,
  );

  const { sum } = fc.letrec((tie) => ({
    sum: fc.oneof(
      { maxDepth: 4 },
      fc.integer({ min: 1, max: 9 }).map(String),
      fc.tuple(tie('sum'), fc.constantFrom(...'+-*'), tie('sum')).map((it) => it.join(' ')),
      tie('sum').map((it) => `(${it})`),
    ),
  }));
  t.doesNotThrow(() =>
    fc.assert(
      fc.property(sum, (text) => parseExpression(text)(reading) === eval(text)),
      { seed: 1, numRuns: 500 },
    ),
  );
});

t.test('numbers agree with independent ones', async (t) => {
  const through = async (yaml, numbers) =>
    all(
      chainOf(await stepsOf(yaml)),
      numbers.map((v) => at(0, { v })),
    );
  t.same((await through('- { type: scale, factor: 0.5 }', [5]))[0].values, [2.5]);
  const [spread] = await through(
    '- { type: statistics, samples: 4, measures: [variance, deviation, median, count] }',
    [4, 7, NaN, 13, 16].map((v) => 1e9 + v),
  );
  t.same(spread.values, [22.5, Math.sqrt(22.5), 1e9 + 10, 4]);

  const signal = range(256).map((n) => 1 + 3 * Math.sin((2 * Math.PI * 5 * n) / 256) + ((n * n * 7919) % 101) / 1000);
  const part = (k, wave) => signal.reduce((sum, value, n) => sum + value * wave((2 * Math.PI * k * n) / 256), 0);
  const direct = range(128).map((k) => ((k ? 2 : 1) * Math.hypot(part(k, Math.cos), part(k, Math.sin))) / 256);
  const spectrum = (await through('- { type: fft, samples: 256, result: spectrum }', signal))[0].get('v');
  t.same([spectrum.length, range(128).filter((k) => Math.abs(spectrum[k] - direct[k]) > 1e-9)], [128, []]);
  for (const taper of ['none', 'hann', 'hamming', 'blackman']) {
    const [bands] = await through(`- { type: fft, samples: 256, result: peak, skipLow: 2, taper: ${taper} }`, signal);
    t.same(
      [bands.names, bands.values.map((it) => Math.round(it * 10) / 10)],
      [
        ['v_band0', 'v_band1', 'v_band2'],
        [3, 0, 0],
      ],
      taper,
    );
  }
  await t.rejects(stepsOf('- { type: fft, samples: 100 }'), /power of two, such as 128/);
  const changes = async (tolerance, numbers) =>
    (await through(`- { type: delta, tolerance: ${tolerance} }`, numbers)).map(({ values }) => values[0]);
  t.same(await changes(0.1, [21, 21.1, 21.2, NaN, NaN, 'on', 'on']), [21, 21.2, NaN, 'on']);
  t.same(await changes('5%', [-100, -104, -106, 0, 0]), [-100, -106, 0]);
  t.same(await changes(0, [2n ** 60n, 2n ** 60n, 2n ** 60n + 1n]), [2n ** 60n, 2n ** 60n + 1n]);
});

t.test('windows give the same from a backlog as live, with any ticks, restarts and steps of the clock', async (t) => {
  const steps = await stepsOf(`- { type: statistics, window: 2s, grace: 500ms, measures: [count, median] }
- { type: rms, samples: 3, input: keep }
- { type: inventory, window: 5s }`);
  const event = fc.record({
    gap: fc.constantFrom(0.1, 0.7, 3, 3e8, -600),
    asset: fc.constantFrom('a', 'b'),
    lag: fc.constantFrom(0, 0, 1.5),
    v: fc.nat(9),
    tick: fc.nat(10),
    restart: fc.boolean(),
  });
  const property = fc.property(fc.array(event, { maxLength: 40, size: 'max' }), (events) => {
    let [now, chain] = [START, chainOf(steps)];
    const [input, live] = [[], []];
    for (const { gap, asset, lag, v, tick, restart } of events) {
      const next = Math.min(now + gap * 1e6, 4e15);
      if (next > now) live.push(...chain.expire(now + ((next - now) * tick) / 10));
      if (restart) chain = chainOf(steps, chain.save());
      now = next;
      input.push(Reading.of(asset, [['v', v]], now, now - lag * 1e6));
      live.push(...chain.run(input.slice(-1)));
    }
    const print = (readings) => readings.map(readingToJson).sort().join('\n');
    return print([...live, ...chain.expire(Infinity)]) === print(all(chainOf(steps), input));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 400 }));
});

t.test('memory is for each asset and datapoint, and bounded', async (t) => {
  const mixed = all(chainOf(await stepsOf('- { type: rms, samples: 2 }')), [
    at(0, { v: 3, w: 1 }),
    at(0, { v: 9 }, 'b'),
    at(0, { v: -3, text: 'x' }),
    at(0, { w: 1 }),
    at(0, { text: 'x' }),
  ]);
  t.same(mixed.map(datapointsOf), ['{"v":3}', '{"w":1}', '{"text":"x"}']);
  const many = range(30_000).map((n) => at(0, { v: 1 }, `asset${n}`));
  for (const yaml of ['- { type: delta }', '- { type: statistics }', '- { type: trigger, when: v > 1, before: 1h }']) {
    const chain = chainOf(await stepsOf(yaml));
    const results = chain.run(many.slice(0, 15_000));
    const size = chain.save().length;
    results.push(...chain.run(many.slice(15_000)));
    t.ok(chain.save().length < 1.1 * size, yaml);
    if (yaml.includes('statistics'))
      t.equal(results.length + chain.expire(Infinity).length, 30_000, 'a window that makes room is still given');
  }
});

t.test('a digest survives the buffer and JSON, and shows any change', async (t) => {
  const settings = 'key: K, include: [asset, timestamp]';
  const [sign, check] = [
    chainOf(await stepsOf(`- { type: digest, ${settings} }`)),
    chainOf(await stepsOf(`- { type: verify, action: remove, ${settings} }`)),
  ];
  const form = '{"asset":"a","readings":{"b":{"x":1,"y":null},"c":2},"timestamp":"2026-06-01T00:00:00.000000Z"}';
  const [signed] = sign.run([Reading.of('a', parseJson('{"c":2.0,"b":{"y":null,"x":1}}', 4), START)]);
  t.equal(signed.get('digest'), createHmac('sha256', 'K').update(form).digest('hex'));
  t.same(
    check.run([
      signed.with('c', 3),
      signed.renamed('b'),
      signed.without('digest'),
      signed.with('d', 1),
      signed.with('digest', 'é'),
    ]),
    [],
  );
  const property = fc.property(values.arbitrary.reading, (reading) => {
    const [stored] = decodeBlock(encodeBlock(sign.run([reading]), 0));
    const sent = Reading.of(stored.asset, parseJson(readingToJson(stored), 40).get('readings'), 0, stored.timestamp);
    return check.run([stored, sent]).length === 2;
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});

t.test('a script costs at most its own reading, and cannot change what others see', async (t) => {
  const path = join(temporaryFolder(t), 'own.mjs');
  writeFileSync(
    path,
    `const cases = [
      (it, config) => { it.readings.list[0] = config.factor },
      () => { throw new Error('oops') },
      () => null,
      (it) => [it, { asset: 'more', readings: { deep: { at: new Date(0), none: null } } }],
      () => 'text',
      async () => { throw new Error('later') },
      (it) => { it.readings.loop = it.readings },
      (it) => { it.readings.f = () => {} },
      (it) => { it.timestamp = 1.5 },
    ];
    export default (it, config) => cases[it.readings.n](it, config);`,
  );
  const failures = [];
  const input = range(9).map((n) => at(0, { n, list: Float64Array.of(1) }));
  const results = chainOf(
    await stepsOf(`- { type: script, path: ${path}, config: { factor: 7 } }`),
    undefined,
    (reason) => failures.push(reason),
  ).run(input);
  t.same(results.map(datapointsOf), [
    '{"n":0,"list":[7]}',
    '{"n":3,"list":[1]}',
    '{"deep":{"at":"1970-01-01T00:00:00.000Z","none":null}}',
  ]);
  t.equal(input[0].get('list')[0], 1);
  t.match(failures, [/oops/, /must give an object/, /async/, /nested/, /function is not/, /microseconds/]);
});

t.test('the corners of regex, batch and trigger', async (t) => {
  const rewrite = async (match, replace, s) =>
    (await filtering({ type: 'regex', rules: [{ match, replace }] }))({ s })[1].s;
  t.equal(await rewrite('.*', '[$0]', 'ab'), '[ab]');
  t.equal(await rewrite('(a)|b', '\\1$$', 'a😀b'), 'a$😀$');
  t.equal(await rewrite('(a+)+$', '', `${'a'.repeat(5000)}!`), `${'a'.repeat(5000)}!`, 'in linear time');
  await t.rejects(rewrite('a', '$1', ''), /names group 1/);
  const labels = async (event) =>
    all(
      chainOf(await stepsOf(`- { type: batch, watch: v, event: ${event}, prefix: '', digits: 1 }`)),
      [0, 2, 2, 1, 0, 1].map((v) => at(0, { v })),
    )
      .map((it) => it.get('batch'))
      .join('');
  t.same(await Promise.all(['rising', 'falling', 'peak', 'trough'].map(labels)), [
    '122223',
    '111122',
    '111222',
    '111112',
  ]);
  const latched = chainOf(await stepsOf('- { type: trigger, when: v > 8, until: v < 2 }'));
  t.same(
    latched.run([5, 9, 5, 1, 5].map((v) => at(0, { v }))).map((it) => it.get('v')),
    [9, 5],
  );
  await t.rejects(
    configure({
      outputs: { o: { type: 'mqtt', url: 'mqtt://a', backlog: 'live-first', filters: [{ type: 'delta' }] } },
    }),
    /delta filter needs readings in order/,
  );
});
