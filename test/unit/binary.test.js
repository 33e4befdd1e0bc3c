const { crc32 } = require('node:zlib');
const fc = require('fast-check');
const t = require('tap');
const { CHECKSUMS } = require('../../dist/formats/binary/checksums');
const { serialSource } = require('../support/configure');
const { bytesOf, decode, decoderOf, readingsIn, testCases } = require('../support/decoding');
const { holds, same } = require('../support/values');

const hex = (text) => [Buffer.from(text.replaceAll(' ', ''), 'hex')];
const n = [{ name: 'n', type: 'uint8' }];
const rest = [{ name: 'data', type: 'hex' }];

t.test('each checksum gives its check value', async (t) => {
  const found = Object.entries(CHECKSUMS).map(([name, make]) => [name, make().of(Buffer.from('123456789'))]);
  t.strictSame(Object.fromEntries(found), {
    ...{ sum8: 0xdd, 'sum8-negated': 0x23, 'sum8-inverted': 0x22, sum16: 0x1dd, xor8: 0x31 },
    ...{ fletcher16: 0x1ede, ubx: 0x15dd },
    ...{ crc8: 0xf4, 'crc8-maxim': 0xa1, 'crc8-sensirion': 0xf7, 'crc8-dvb-s2': 0xbc },
    ...{ 'crc16-modbus': 0x4b37, 'crc16-arc': 0xbb3d, 'crc16-ccitt-false': 0x29b1, 'crc16-xmodem': 0x31c3 },
    ...{ 'crc16-kermit': 0x2189, 'crc16-x25': 0x906e, 'crc16-mcrf4xx': 0x6f91 },
    ...{ crc32: 0xcbf43926, crc32c: 0xe3069283, 'crc32-mpeg2': 0x0376e6e7 },
  });
});

testCases('binary', {
  'fields follow each other': [
    {
      order: 'DCBA',
      fields: [
        { name: 'a', type: 'int16', scale: 0.1, offset: 1 },
        { name: 'b', type: 'float32', order: 'ABCD' },
        { name: 'c', type: 'uint64' },
        { name: 'd', type: 'string', size: 4 },
        { name: 'e', type: 'boolean' },
      ],
    },
    hex('9cff 41ac0000 ffffffffffffffff 6f6b0078 02'),
    [{ a: -9, b: 21.5, c: 2n ** 64n - 1n, d: 'ok', e: true }],
  ],
  'bits are taken out of a number': [
    {
      fields: [
        { name: 'top', type: 'uint16', at: 0, bit: 12, bits: 4 },
        { name: 'signed', type: 'int16', at: 0, bit: 0, bits: 12, scale: 0.5 },
        { name: 'off', type: 'boolean', at: 1, bit: 0 },
        { name: 'on', type: 'boolean', at: 1, bit: 1 },
      ],
    },
    hex('9ffe'),
    [{ top: 9, signed: -1, off: false, on: true }],
  ],
  'a Modbus CRC comes low byte first': [
    { checksum: 'crc16-modbus', fields: [{ name: 'count', type: 'uint16', at: 4 }] },
    hex('01 03 0000 000a c5cd'),
    [{ count: 10 }],
  ],
  'each damaged frame is reported once': [
    { sync: '0xAA', trailer: 'ab', checksum: { type: 'sum8', from: 1 }, fields: n },
    hex('0000 aa0101ab aa0203ab aa030300 aa aa0404ab aa05'),
    [/noise/, { n: 1 }, /checksum: "aa 02 03 ab"/, /trailer/, /trailer/, { n: 4 }, /cut off/],
  ],
  'other kinds of message pass quietly': [
    {
      sync: 'B5 62',
      order: 'DCBA',
      length: { type: 'uint16', at: 4 },
      checksum: { type: 'ubx', from: 2 },
      match: { at: 2, bytes: '05 01' },
      fields: n,
    },
    hex('b562 0a04 0000 0e34 b562 0501 0200 0601 0f38'),
    [{ n: 6 }],
  ],
  'a length may count more than the data': [
    { length: { type: 'uint8', adjust: -1 }, fields: [...n, ...rest] },
    hex('04 01 aabb 01 02 03'),
    [{ n: 1, data: 'aabb' }, /too short/, { n: 3, data: '' }],
  ],
  'frames behind a false length are not lost': [
    { sync: 'aa', length: 'uint8', checksum: 'xor8', fields: n },
    hex('aaf0 aa0101aa'),
    [/cut off/, { n: 1 }],
  ],
  'a field may be the time': [
    { timestamp: 't', fields: [{ name: 't', type: 'uint32' }, ...n] },
    hex('70000000 01'),
    [{ n: 1, '@': 0x70000000 * 1e6 }],
  ],
  COBS: [
    { stuffing: 'cobs', fields: rest },
    hex(`00 03 1122 02 33 00 0101 00 05 11 00 ff${'07'.repeat(254)} 02 08 00 02 11`),
    [{ data: '11220033' }, { data: '00' }, /not stuffed/, { data: `${'07'.repeat(254)}08` }, /cut off/],
  ],
  SLIP: [
    { stuffing: 'slip', size: 2, fields: rest },
    hex(`c0 dbdc dbdd c0 01db c0 01 c0 ${'01'.repeat(50)} c0 0102`),
    [{ data: 'c0db' }, /not stuffed/, /size/, /longer than 2/, { data: '0102' }],
  ],
});

t.test('after a break, bytes that could be half a frame are not read', async (t) => {
  for (const [options, expected] of [
    [{}, [/nothing shows/, { n: 3 }, { n: 0xc0 }]],
    [{ stuffing: 'slip' }, [/lost its start/, { n: 2 }, { n: 3 }]],
  ]) {
    const { decoder, found } = decoderOf(await serialSource({ format: 'binary', fields: n, ...options }));
    decoder.interrupt();
    decoder.push(bytesOf(...hex('01c0 02c0')));
    decoder.align();
    decoder.push(bytesOf(...hex('03c0')));
    t.match(found, expected);
  }
});

t.test('options that cannot work are refused', async (t) => {
  const field = (more) => ({ fields: [{ ...n[0], ...more }] });
  for (const [options, problem] of [
    [{ fields: [...n, ...n] }, /two fields/],
    [{ fields: rest }, /needs a "size"/],
    [{ sync: 'ABC' }, /hexadecimal/],
    [{ size: 2, checksum: 'crc32' }, /needs 5 bytes/],
    [{ checksum: { type: 'sum8', from: 1 } }, /past the data/],
    [{ timestamp: 't' }, /not one of the fields/],
    [field({ bit: 1 }), /needs "at"/],
    [field({ at: 0, bit: 6, bits: 3 }), /only bits 0 to 7/],
    [field({ type: 'float32', at: 0, bit: 0 }), /integer type/],
    [field({ type: 'boolean', offset: 3 }), /cannot be scaled/],
  ])
    await t.rejects(serialSource({ format: 'binary', fields: n, ...options }), problem);
});

function withCrc(...parts) {
  const [data, crc] = [bytesOf(...parts), Buffer.alloc(4)];
  crc.writeUInt32BE(crc32(data));
  return bytesOf(data, crc);
}

const cobs = (data) =>
  data
    .toString('latin1')
    .split('\0')
    .flatMap((run) => [[run.length + 1], run]);
const slip = (data) => [...data].map((byte) => ({ 0xc0: [0xdb, 0xdc], 0xdb: [0xdb, 0xdd] })[byte] ?? [byte]);

const FRAMINGS = [
  [{ size: 10 }, (data) => withCrc(data)],
  [{ sync: 'aa', length: 'uint8' }, (data) => withCrc([0xaa, data.length], data)],
  [{ stuffing: 'cobs' }, (data) => bytesOf([0], ...cobs(withCrc(data)), [0])],
  [{ stuffing: 'slip' }, (data) => bytesOf([0xc0], ...slip(withCrc(data)), [0xc0])],
];

t.test('every frame is found after noise, however it is split', async (t) => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 0xaa, 0xc0, 0xdb));
  const pieces = fc.array(fc.tuple(fc.array(byte), fc.array(byte, { minLength: 6, maxLength: 6 })), { maxLength: 6 });
  for (const [options, frame] of FRAMINGS) {
    const source = await serialSource({ format: 'binary', checksum: 'crc32', fields: rest, ...options });
    holds(
      t,
      JSON.stringify(options),
      [pieces, fc.integer({ min: 1, max: 20 })],
      (all, step) => {
        const bytes = bytesOf(...all.flatMap(([noise, data]) => [noise, frame(data)]));
        const found = decode(source, bytes);
        same(
          readingsIn(found),
          all.map(([, data]) => ({ data: Buffer.from(data).toString('hex') })),
        );
        same(decode(source, bytes, step), found);
      },
      100,
    );
  }
});
