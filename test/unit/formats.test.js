const fc = require('fast-check');
const t = require('tap');
const { serialSource } = require('../support/configure');
const { holds, same } = require('../support/values');

function decoding(source) {
  const found = [];
  const decoder = source.createDecoder({
    reading: (layout, values, time) =>
      found.push(
        Object.fromEntries([
          ...layout.names.map((name, index) => [name, values[index]]),
          ...(time ? [['@', time]] : []),
        ]),
      ),
    discard: (reason) => found.push(reason),
  });
  const push = (...chunks) => chunks.forEach((chunk) => decoder.push(Buffer.from(chunk)));
  return { found, decoder, push };
}

const ab = { format: 'csv', columns: ['a', 'b'] };
const NOON = Date.UTC(2026, 2, 1, 12) * 1000;

// Options, input, and what it gives: datapoints, or the reason for a discard.
const CASES = {
  'text is a number where it can be': [{}, '23.5\r\nready now\r\r\n  \n', [{ value: 23.5 }, { value: 'ready now' }]],
  'text can stay text': [{ numbers: false, datapoint: 'code' }, '007\n', [{ code: '007' }]],
  'noise is discarded, and the next line is not': [
    {},
    Buffer.from('1\x002\n\xff\xfe\n3\n', 'latin1'),
    [/noise/, /noise/, { value: 3 }],
  ],
  'Latin-1 is read when asked for': [{ encoding: 'latin1' }, Buffer.from('20°\n', 'latin1'), [{ value: '20°' }]],
  'a byte-order mark, STX and ETX are dropped': [{}, '\ufeff1\n\x022\x03\n', [{ value: 1 }, { value: 2 }]],
  'csv infers types': [
    ab,
    '1,-2.5\n x , true\n9007199254740993,nan\n',
    [
      { a: 1, b: -2.5 },
      { a: 'x', b: true },
      { a: 9007199254740993n, b: NaN },
    ],
  ],
  'csv discards a row of the wrong length': [
    ab,
    '1\n1,2,3\n1,2\n',
    [/expected 2 fields, found 1/, /found 3/, { a: 1, b: 2 }],
  ],
  'csv omits an empty field': [ab, ',2\n1,\n,\n', [{ b: 2 }, { a: 1 }, /empty/]],
  'csv has quotes': [ab, '"x,""y""","2"\n"open,1\n"a"b,1\n', [{ a: 'x,"y"', b: 2 }, /quote/, /quote/]],
  'csv has typed columns': [
    {
      format: 'csv',
      columns: [
        { name: 'id', type: 'string' },
        { name: 'n', type: 'integer' },
        { name: 'x', type: 'skip' },
        { name: 'on', type: 'boolean' },
      ],
    },
    '007,3,z,1\n1,3.5,z,0\n1,2,z,maybe\n',
    [{ id: '007', n: 3, on: true }, /n is not of type integer/, /on is not of type boolean/],
  ],
  'csv has a decimal comma': [
    { ...ab, separator: ';', decimal: ',' },
    '21,5;1.234,5\n1.5;2\n',
    [
      { a: 21.5, b: 1234.5 },
      { a: '1.5', b: 2 },
    ],
  ],
  'csv has tabs': [{ ...ab, separator: 'tab' }, '1\t2\n\t3\n', [{ a: 1, b: 2 }, { b: 3 }]],
  'csv has runs of blanks': [
    { ...ab, separator: 'space' },
    '  1 \t 2 \n"x y" 3\n',
    [
      { a: 1, b: 2 },
      { a: 'x y', b: 3 },
    ],
  ],
  'csv takes a header, after a banner and again after a restart': [
    { format: 'csv' },
    '1,2\nBooting\nt,h\n3,4\nt,h\nx,y\n',
    [/no header/, { t: 3, h: 4 }, { t: 'x', h: 'y' }],
  ],
  'csv skips a header that its columns replace': [{ ...ab, header: true }, 'T,H\n1,2\n', [{ a: 1, b: 2 }]],
  'csv skips a line that repeats its columns': [ab, 'a,b\n1,2\n', [{ a: 1, b: 2 }]],
  'csv has a timestamp field': [
    { ...ab, timestamp: 'a' },
    '2026-03-01T12:00:00Z,1\n12,1\n,2\n',
    [{ b: 1, '@': NOON }, /not a time/, { b: 2 }],
  ],
  'json makes each key a datapoint': [
    { format: 'json', timestamp: 'ts' },
    `{"a":1,"s":"x","ts":${NOON / 1000}}\n{"a":null,"b":nan}\n[1]\n{"a":\n{}\n`,
    [
      { a: 1, s: 'x', '@': NOON },
      { a: NaN, b: NaN },
      /expected a JSON object/,
      /not valid JSON/,
      /expected a JSON object/,
    ],
  ],
  'key-value reads what sketches print': [
    { format: 'key-value' },
    'a:1 b=2\nTemp: 21.50 °C, Soil moisture: 40%\tpump=on\nx = -1;y="a b"|t:12:30\nv=21.5 km/h a= b=2\n',
    [
      { a: 1, b: 2 },
      { Temp: 21.5, 'Soil moisture': 40, pump: 'on' },
      { x: -1, y: 'a b', t: '12:30' },
      { v: 21.5, b: 2 },
    ],
  ],
  'key-value does not take a name for a unit': [{ format: 'key-value' }, 'V:12 A:3 W = 36\n', [{ V: 12, A: 3, W: 36 }]],
  'key-value has a decimal comma': [{ format: 'key-value', decimal: ',' }, 'a=1,5, b=2\n', [{ a: 1.5, b: 2 }]],
  'key-value does not guess': [
    { format: 'key-value' },
    'n=1,234\nn=1,234 b=1\nv: 5 knots dir: 2\n',
    Array(3).fill(/expected pairs/),
  ],
  'csv finds its header after banners of any width': [
    { format: 'csv' },
    'Hello\nWait,please\nt,h\n1,2\n',
    [
      { Wait: 't', please: 'h' },
      { t: 1, h: 2 },
    ],
  ],
  'csv names the separator that it seems to need': [
    { format: 'csv' },
    't;h\n1;2\n',
    Array(2).fill(/set "separator" to ";"/),
  ],
  'csv says when the header lacks the timestamp': [
    { format: 'csv', timestamp: 'Time' },
    'time,t\n1,2\n',
    [/Did you mean "time"/],
  ],
  'csv keeps a quoted code as text': [ab, '"007",\u22123\n', [{ a: '007', b: -3 }]],
  'key-value discards anything else': [
    { format: 'key-value' },
    'Starting up\n1.5\na=1 oops\na=1 a=2\n',
    Array(4).fill(/expected pairs/),
  ],
};

for (const [name, [options, input, expected]] of Object.entries(CASES)) {
  t.test(name, async (t) => {
    const source = await serialSource(options);
    const { found, push } = decoding(source);
    push(input);
    t.strictSame(
      found.map((each, index) => (expected[index]?.test?.(each) ? expected[index] : each)),
      expected,
    );
    const bytewise = decoding(source);
    bytewise.push(...Array.from(Buffer.from(input), (byte) => [byte]));
    t.strictSame(bytewise.found, found, 'also one byte at a time');
  });
}

t.test('half a line is never a reading', async (t) => {
  const text = decoding(await serialSource({}));
  text.decoder.interrupt();
  text.push('3.', '5\n24.5\n');
  t.match(text.found, [/may have been missed/, { value: 24.5 }]);

  const pairs = decoding(await serialSource({ format: 'key-value' }));
  pairs.push('t=2');
  pairs.decoder.interrupt();
  pairs.push('1.5\nt=3\n');
  t.match(pairs.found, [/cut off/, /may have been missed/, { t: 3 }]);

  const json = decoding(await serialSource({ format: 'json' }));
  for (const line of ['{"b":1}}\n', '{"a":2}\n']) {
    json.decoder.interrupt();
    json.push(line);
  }
  t.match(json.found, [/not valid JSON/, { a: 2 }], 'but a first line of JSON shows whether it is whole');
});

t.test('a header may change when the device is plugged in again', async (t) => {
  const { found, decoder, push } = decoding(await serialSource({ format: 'csv' }));
  for (const text of ['mp,h\nt,h\n1,2\n', '\nh,t\n3,4\n', '\nBooting\n5,6\n', 'a,b,c\n7,8,9\n']) {
    decoder.interrupt();
    push(text);
  }
  t.strictSame(found, [
    { t: 1, h: 2 },
    { h: 3, t: 4 },
    { h: 5, t: 6 },
    { a: 7, b: 8, c: 9 },
  ]);
});

t.test('a line of 64 KiB is read, and a longer one is discarded once', async (t) => {
  const { found, push } = decoding(await serialSource({}));
  push('x'.repeat(65536), '\n', `${'x'.repeat(65537)}\n`, ...Array(100).fill('y'.repeat(10_000)), '\n1\n');
  t.same(
    found.map((each) => each.value?.length ?? each.value ?? each),
    [65536, 'a line is longer than 64 KiB', 'a line is longer than 64 KiB', 1],
  );
});

t.test('any bytes give the same result however they are split', async (t) => {
  const piece = fc
    .constantFrom('1', '2.5', ',', '"', '\n', '\r', 'a', '=', ':', ' ', 'é', '\0', '{"a":1}', '\ufeff')
    .map((text) => Buffer.from(text));
  const input = fc.array(fc.oneof({ arbitrary: piece, weight: 20 }, fc.constant(Buffer.of(0xc3))), {
    size: 'medium',
    maxLength: 60,
  });
  for (const options of [{}, ab, { format: 'csv' }, { format: 'json' }, { format: 'key-value' }]) {
    const source = await serialSource(options);
    holds(t, JSON.stringify(options), [input, fc.integer({ min: 1, max: 9 })], (pieces, size) => {
      const bytes = Buffer.concat(pieces);
      const [whole, split] = [decoding(source), decoding(source)];
      whole.push(bytes);
      for (let at = 0; at < bytes.length; at += size) split.push(bytes.subarray(at, at + size));
      same(split.found, whole.found);
    });
  }
});
