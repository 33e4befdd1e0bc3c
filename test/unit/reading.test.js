const assert = require('node:assert');
const fc = require('fast-check');
const t = require('tap');
const { DataBuffer, Image, Matrix, Reading } = require('../../dist');
const { decodeBlock, encodeBlock } = require('../../dist/buffer/block');
const { parseJson } = require('../../dist/reading/json-read');
const { JsonWriter, readingToJson } = require('../../dist/reading/json-write');
const { parseNumber } = require('../../dist/reading/number');
const { formatTime, parseTime, timeOfValue } = require('../../dist/reading/time');
const { arbitrary, holds, plain, same } = require('../support/values');

function valueToJson(value) {
  const json = new JsonWriter();
  json.value(value);
  return json.take().toString();
}

holds(
  t,
  'numbers are written as String writes them',
  [fc.maxSafeInteger(), fc.nat(53), fc.nat(9)],
  (whole, shift, places) => {
    const number = Math.trunc(whole / 2 ** shift) / 10 ** places;
    same(valueToJson(number), String(number));
  },
  20_000,
);

t.test('every type of value goes to JSON and back', async (t) => {
  const values = new Map([
    ['text', 'é"\n'],
    ['2', true],
    ['1', 21.5],
    ['__proto__', 2n ** 63n - 1n],
    ['low', -(2n ** 63n)],
    ['large', 1e18],
    ['failed', NaN],
    ['array', Float64Array.of(1, NaN)],
    ['matrix', new Matrix([Float64Array.of(1, 2), Float64Array.of(3, 4)])],
    ['dictionary', new Map([['a', ['x', 1]]])],
    ['image', new Image(2, 1, 8, Buffer.of(1, 2))],
    ['buffer', new DataBuffer(2, Buffer.of(1, 2, 3, 4))],
  ]);
  const json = readingToJson(
    Object.assign(Reading.of('a"b', values, 0, Date.UTC(2026, 2, 1, 12) * 1000 + 123456), { id: 41 }),
  );
  t.equal(
    json,
    '{"id":41,"asset":"a\\"b","timestamp":"2026-03-01T12:00:00.123456Z","readings":{"text":"é\\"\\n","2":true,"1":21.5,' +
      '"__proto__":9223372036854775807,"low":-9223372036854775808,"large":1e+18,"failed":null,"array":[1,null],' +
      '"matrix":[[1,2],[3,4]],"dictionary":{"a":["x",1]},"image":"__DPIMAGE:2,1,8_AQI=","buffer":"__DATABUFFER:2AQIDBA=="}}',
  );
  t.doesNotThrow(() => same([...parseJson(json, 8).get('readings')], [...values]));
});

holds(t, 'any value is valid JSON, and is written the same after being read', [arbitrary.value], (value) => {
  const json = valueToJson(value);
  JSON.parse(json);
  same(valueToJson(parseJson(json, 32)), json);
});

holds(
  t,
  'the JSON reader agrees with JSON.parse, on damaged text too',
  [fc.json(), fc.nat(), fc.constantFrom('', '"', ',', '\\', ']', '0', ' ')],
  (json, at, extra) => {
    const text = json.slice(0, at % (json.length + 1)) + extra + json.slice(at % (json.length + 1));
    const attempt = (parse) => {
      try {
        return JSON.stringify(JSON.parse(parse()), (_, value) =>
          typeof value === 'number' && !Number.isFinite(value) ? null : value,
        );
      } catch (error) {
        assert(error instanceof SyntaxError);
        return 'invalid';
      }
    };
    same(
      attempt(() => valueToJson(parseJson(text, 1000))),
      attempt(() => text),
    );
  },
  1000,
);

t.throws(() => parseJson('['.repeat(1e5), 32), /nested more than 32/, 'nesting is limited');
t.equal(
  parseJson('"__DPIMAGE:1,1,8_not base64"', 1),
  '__DPIMAGE:1,1,8_not base64',
  'text that only looks like an image stays text',
);

holds(
  t,
  'a block gives back its readings bit for bit',
  [fc.array(arbitrary.reading, { minLength: 1, maxLength: 30 })],
  (readings) => {
    readings.forEach((reading, index) => (reading.id = 2 ** 45 + index));
    same(decodeBlock(encodeBlock(readings, 5)).map(plain), readings.map(plain));
  },
);

holds(
  t,
  'a column of numbers is exact',
  [fc.array(fc.maxSafeInteger(), { minLength: 1 }), fc.nat(50), fc.nat(10)],
  (wholes, shift, places) => {
    const readings = wholes.map((whole) => Reading.of('a', [['n', Math.trunc(whole / 2 ** shift) / 10 ** places]], 0));
    same(
      decodeBlock(encodeBlock(readings, 0)).map((each) => each.get('n')),
      readings.map((each) => each.get('n')),
    );
  },
  2000,
);

holds(
  t,
  'decimals are read as Number reads them',
  [fc.stringMatching(/^[-+]?\d{0,9}\.\d{1,12}(e-?\d)?$/)],
  (text) => same(parseNumber(text), Number(text)),
  2000,
);
t.strictSame(
  ['', '-', '.', '1.2.3', '0x10', '1e', '1 2', 'Infinity'].map((text) => parseNumber(text)),
  Array(8).fill(undefined),
);
t.strictSame(
  ['9007199254740993', '18446744073709551616'].map((text) => parseNumber(text)),
  [9007199254740993n, 2 ** 64],
);

holds(t, 'times keep their microseconds', [arbitrary.time], (time) => same(parseTime(formatTime(time)), time));

t.test('device times', async (t) => {
  const noon = Date.UTC(2026, 2, 1, 12) * 1000;
  const spellings = [
    '2026-03-01 12:00:00',
    '2026-03-01T13:30:00+01:30',
    '2026-03-01 07:00:00.000000 -0500',
    '2026-03-01T12:00Z',
  ];
  for (const value of [...spellings, noon / 1e6, noon / 1e3, noon, BigInt(noon) * 1000n])
    t.equal(timeOfValue(value), noon, `${value}`);
  for (const value of [
    '2026-02-30 12:00:00',
    '2026-03-01 24:00:00',
    '01/03/2026',
    '9999-01-01 00:00:00',
    86400,
    NaN,
    true,
  ]) {
    t.equal(timeOfValue(value), undefined, `${value} is refused`);
  }
});
