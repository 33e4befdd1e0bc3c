const fc = require('fast-check');
const t = require('tap');
const { serialSource } = require('../support/configure');
const { block, bytesOf, decode, decoderOf, readingsIn, testCases } = require('../support/decoding');
const { holds, same } = require('../support/values');
const { range } = require('../support/wait');

const HEX = ':A0102000543\n';
const charger = (watts) => block({ PID: '0xA053', V: 12800, PPV: watts });
const charged = (watts) => ({ PID: '0xA053', V: 12.8, PPV: watts });
const gives = (fields, expected) => [{}, [block(fields)], [expected]];

testCases('vedirect', {
  'a battery monitor': gives(
    { V: 26201, I: -1500, CE: -53200, SOC: 876, DM: -12, TTG: 45, Alarm: 'OFF', Relay: 'On', BMV: 700, FW: '0308' },
    { V: 26.201, I: -1.5, CE: -53.2, SOC: 87.6, DM: -1.2, TTG: 45, Alarm: false, Relay: true, BMV: '700', FW: '0308' },
  ),
  'one that is not synchronised': gives({ SOC: '---', TTG: -1, T: '---' }, { SOC: NaN, TTG: NaN, T: NaN }),
  'a solar charger': gives(
    { 'SER#': '1234567', VPV: 36540, OR: '0x00000010', LOAD: 'ON', H19: 12345, H21: 250 },
    { 'SER#': '1234567', VPV: 36.54, OR: 16, LOAD: true, H19: 123.45, H21: 250 },
  ),
  'an inverter': gives(
    { MODE: 2, AC_OUT_V: 23002, AC_OUT_I: 13, AC_OUT_S: 299 },
    { MODE: 2, AC_OUT_V: 230.02, AC_OUT_I: 1.3, AC_OUT_S: 299 },
  ),
  'unknown labels': gives({ A: -5, B: '007', C: 'OFF', D: '12:30' }, { A: -5, B: '007', C: false, D: '12:30' }),
  'a start in the middle of a block': [{}, [charger(1).slice(16), charger(2)], [/checksum/, charged(2)]],
  'a start with no CR LF': [{}, [block({ V: 12000 }).slice(2)], [{ V: 12 }]],
  'a changed digit': [{}, [charger(1).replace('128', '129'), charger(2)], [/fails its checksum/, charged(2)]],
  'a NUL, which leaves the sum as it is': [{}, [charger(1).replace('128', '12\x008')], [/noise/]],
  'a lost checksum byte': [{}, [charger(1).slice(0, -1), charger(2)], [/checksum/, charged(2)]],
  'a lost end': [{}, [charger(1).slice(0, 20), charger(2), '\r\nV\t1'], [/part of a block/, charged(2), /cut off/]],
  'a HEX frame that never ends': [{}, [':A01', charger(2)], [/noise/, charged(2)]],
  'a wrong baud rate': [{}, ['\xfe'.repeat(4090), charger(2)], [/baud rate/, /noise/, charged(2)]],
});

t.test('a checksum may be any byte', async (t) => {
  const sent = range(256).map((n) => ({
    X: `x${String.fromCharCode(...[0, 1, 2].map((k) => 33 + Math.floor((n + k) / 3)))}`,
  }));
  const blocks = sent.map(block);
  t.equal(new Set(blocks.map((each) => each.at(-1))).size, 256);
  const source = await serialSource({ format: 'vedirect' });
  for (const between of ['', HEX]) t.strictSame(decode(source, bytesOf(blocks.join(between))), sent);
});

t.test('a HEX frame may interrupt a block anywhere', async (t) => {
  const [source, whole] = [await serialSource({ format: 'vedirect' }), charger(7)];
  const found = range(whole.length - 1).flatMap((at) =>
    decode(source, bytesOf(whole.slice(0, at), HEX, whole.slice(at))),
  );
  t.strictSame(found, Array(whole.length - 1).fill(charged(7)));
});

t.test('after a break, the end of VPV is not taken for V', async (t) => {
  const { decoder, found } = decoderOf(await serialSource({ format: 'vedirect' }));
  for (const text of [block({ V: 36000 }), charger(1)]) {
    decoder.interrupt();
    decoder.push(bytesOf(text.slice(2)));
  }
  t.match(found, [/checksum/, charged(1)]);
});

t.test('every block is found after noise, however it is split', async (t) => {
  const source = await serialSource({ format: 'vedirect' });
  const noise = fc.oneof(
    fc.uint8Array({ maxLength: 40 }),
    fc.constantFrom(HEX, ':', '\r\n', '\r\nV\t1', '\r\nChecksum\t'),
  );
  const pieces = fc.array(fc.tuple(noise, fc.nat(999)), { maxLength: 6 });
  holds(t, 'holds', [pieces, fc.integer({ min: 1, max: 30 })], (all, step) => {
    const bytes = bytesOf(...all.flatMap(([junk, watts]) => [junk, charger(watts)]));
    const found = decode(source, bytes);
    same(
      readingsIn(found),
      all.map(([, watts]) => charged(watts)),
    );
    same(decode(source, bytes, step), found);
  });
});
