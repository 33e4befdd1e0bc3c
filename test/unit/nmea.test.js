const fc = require('fast-check');
const t = require('tap');
const { serialSource } = require('../support/configure');
const { bytesOf, decode, decoderOf, readingsIn, sentence: s, testCases } = require('../support/decoding');
const { holds, same } = require('../support/values');

const HERE = '4830.000,N,01115.000,W';
const fix = { fix: true, latitude: 48.5, longitude: -11.25 };
const NOON = '2026-03-01T12:00:00.000Z';
const heading = (degrees) => ({ sentence: 'HEHDT', heading: degrees });
const HDT = s('HEHDT,90,T');
const rmc = (time, date) => s(`GPRMC,${time},A,${HERE},,,${date},,`);
const micros = (time) => Date.parse(time) * 1000;

/** Sentences, each with the datapoints that it gives, if any. */
const each = (table, options = {}) => [
  options,
  Object.keys(table).map((body) => s(body)),
  Object.entries(table).flatMap(([body, gives]) =>
    gives instanceof RegExp ? [gives] : gives ? [{ sentence: body.slice(0, 5), ...gives }] : [],
  ),
];

testCases('nmea', {
  'positions come from any talker and version': each({
    [`GPRMC,120000,A,${HERE},5.5,84.4,010326,3.1,W`]: {
      ...fix,
      speedKnots: 5.5,
      course: 84.4,
      variation: -3.1,
      time: NOON,
    },
    [`GNRMC,120000.00,A,${HERE},,,010326,,,D,V`]: { ...fix, quality: 'differential', time: NOON },
    'BDGGA,120000,0030.6000,S,17959.4000,E,4,12,0.9,-5.5,M,46.9,M,,': {
      ...{ fix: true, latitude: -0.51, longitude: 179.99, quality: 'rtk' },
      ...{ satellites: 12, hdop: 0.9, altitude: -5.5, geoidSeparation: 46.9 },
    },
    [`GNGNS,120000,${HERE},NAF,9,,10,40,,,V`]: {
      ...fix,
      quality: 'rtk-float',
      satellites: 9,
      altitude: 10,
      geoidSeparation: 40,
    },
    [`LCGLL,${HERE}`]: fix,
    [`GPGLL,${HERE},120000,A,A`]: { ...fix, quality: 'gps' },
  }),
  'there is no position without a fix': each({
    [`GPRMC,120000,V,${HERE},5.5,84.4,010326,,`]: { fix: false },
    [`GPRMC,120000,A,${HERE},,,010326,,,N`]: { fix: false },
    'GPRMC,,A,,,,,,,,,': { fix: false },
    [`GPGGA,120000,${HERE},0,00,,,M,,M,,`]: { fix: false },
    [`GPGGA,120000,${HERE},,03,,,M,,M,,`]: { fix: false },
    [`GPGGA,120000,${HERE},6,00,,,M,,M,,`]: { fix: false, quality: 'estimated' },
    [`GPGGA,120000,${HERE},8,09,,,M,,M,,`]: { fix: false, quality: 'simulated' },
    [`GPGLL,${HERE},120000,V`]: { fix: false },
    [`GNGNS,120000,${HERE},NN,0,,,,,`]: { fix: false },
    'GPVTG,0,T,,M,0,N,0,K,N': undefined,
    'GPGSA,A,1,,,,,,,,,,,,,99.9,99.9,99.9': { fixType: 'none' },
  }),
  'dead reckoning can be accepted': each(
    { [`GPGLL,${HERE},120000,A,E`]: { ...fix, quality: 'estimated' }, [`GPGLL,${HERE},120000,V,E`]: { fix: false } },
    { accept: ['estimated'] },
  ),
  'impossible fields are discarded': each({
    'GPGLL,9100.0,N,01115.0,W': /field 1 is not a latitude/,
    'GPGLL,4875.0,N,01115.0,W': /field 1 is not a latitude/,
    'GPGLL,4830.0,N,18030.0,W': /field 3 is not a longitude/,
    'GPGLL,4830.0,E,01115.0,W': /field 2 is not N or S/,
    [`GPGLL,${HERE},250000,A`]: /not a time/,
    'GPZDA,120000,30,02,2026,,': /date/,
    'HEHDT,x,T': /not a number/,
    'HEHDT,400,T': /not in range/,
    'GPGGA,120000,4830.0': /too few fields/,
  }),
  'course, dilution and time': each({
    'GPVTG,54.7,T,34.4,M,,N,18.52,K': { speedKnots: 10, course: 54.7, courseMagnetic: 34.4 },
    'GPVTG,54.7,34.4,5.5,10.2': { speedKnots: 5.5, course: 54.7, courseMagnetic: 34.4 },
    'GPGSA,A,3,04,05,,,,,,,,,,,2.5,1.3,2.1': { fixType: '3D', pdop: 2.5, hdop: 1.3, vdop: 2.1 },
    'GNGSA,A,2,04,05,,,,,,,,,,,2.5,1.3,2.1,3': { fixType: '2D', pdop: 2.5, hdop: 1.3, vdop: 2.1 },
    'GPGSA,A,3,04,05,,,,,,,,,,,,,,,2.5,1.3,2.1': { fixType: '3D', pdop: 2.5, hdop: 1.3, vdop: 2.1 },
    'GPZDA,120000.00,1,3,2026,-05,00': { time: NOON },
    'GPZDA,,,,,,': undefined,
    [`GPRMC,120000,A,${HERE},,,2208-1,,`]: fix,
  }),
  'wind, depth and heading are in one unit each': each({
    'WIMWV,214.8,R,18.52,K,A': { apparentWindAngle: 214.8, apparentWindKnots: 10 },
    'WIMWV,10,T,1.852,M,A': { trueWindAngle: 10, trueWindKnots: 3.6 },
    'WIMWV,10,T,1,N,V': undefined,
    'WIMWV,10,T,1,X,A': /unit of speed/,
    'IIVWR,30,L,12,N,,M,,K': { apparentWindAngle: 330, apparentWindKnots: 12 },
    'WIMWD,270,T,272,M,8,N,4.1,M': { windDirection: 270, windDirectionMagnetic: 272, windKnots: 8 },
    'WIMDA,,I,1.0132,B,18.5,C,,C,60,,,C,90,T,,M,7,N,,M': {
      pressure: 1013.2,
      airTemperature: 18.5,
      humidity: 60,
      windDirection: 90,
      windKnots: 7,
    },
    'SDDBT,10,f,,M,,F': { depth: 3.048 },
    'SDDBT,,f,,M,,F': undefined,
    'SDDPT,5.3,-0.4,100': { depth: 5.3, depthOffset: -0.4 },
    'YXMTW,12.5,C': { waterTemperature: 12.5 },
    'HCHDG,359,2,E,4,W': { heading: 357, headingMagnetic: 1, variation: -4 },
    'HCHDG,98.3,,,,': { headingMagnetic: 98.3 },
    'HCHDM,7,M': { headingMagnetic: 7 },
    'GNTHS,7,V': undefined,
    'VWVHW,,T,,M,6.6,N,12.2,K': { waterSpeedKnots: 6.6 },
    'TIROT,-12,A': { rateOfTurn: -12 },
  }),
  'what is not for us passes quietly': [
    {},
    [
      `# Recorded in Zürich, after ${HDT}`,
      s('GPGSV,1,1,00'),
      s(`PGRMC,120000,A,${HERE},,,010326,,`),
      s('AIVDM,1,1,,A,15M67FC000G?ufbE`FepT@3n00Sa,0').replace('$', '!'),
      `\\s:GP01,c:1772366400*00\\${HDT}`,
      `\xb5b\x01$\x00\nok\n#${s('HEHDT,91,T')}`,
      s('HEHDT,92,T', '') + s('HEHDT,93,T', ''),
    ],
    [90, 91, 92, 93].map(heading),
  ],
  'damage costs one sentence': [
    {},
    ['0,T*1F\r\n', HDT.replace('90', '80'), '$HEHDT,9', HDT, '$HEHDT,9\0\r\n', `$HEHDT,${'9'.repeat(2000)}\r\n`, HDT],
    [/not an NMEA/, /fails its checksum/, /cut off/, heading(90), /noise/, /longer than 1024/, heading(90)],
  ],
  'a checksum may be in lower case': [{}, ['$HEHDT,5.0,T*2A\n$HEHDT,5.0,T*2a\n'], [heading(5), heading(5)]],
  'a checksum is needed once the device has shown one': [
    {},
    ['$HEHDT,1,T\n', HDT, '$HEHDT,2,T\n'],
    [heading(1), heading(90), /no checksum/],
  ],
  'or always': [{ checksums: 'required' }, ['$HEHDT,1,T\n'], [/no checksum/]],
  'or never': [{ checksums: 'optional' }, [HDT, '$HEHDT,1,T'], [heading(90), heading(1)]],
  'a wrong baud rate is reported': [{}, ['\xfe'.repeat(5000), HDT], [/baud rate/, heading(90)]],
  'sentences can be chosen': [{ sentences: ['hdt'] }, [rmc('120000', '010326'), HDT], [heading(90)]],
  'a date that rolled over is left alone': [
    {},
    [rmc('120000', '220899')],
    [{ sentence: 'GPRMC', ...fix, time: '1999-08-22T12:00:00.000Z' }],
  ],
  "or mended, and the receiver's time is carried over midnight": [
    { earliestYear: 2019, deviceTime: true },
    [s(`GPGLL,${HERE},235958,A`), rmc('235959.5', '220899'), s(`GPGLL,${HERE},000001,A`), HDT],
    [
      { sentence: 'GPGLL', ...fix },
      { sentence: 'GPRMC', ...fix, time: '2019-04-07T23:59:59.500Z', '@': micros('2019-04-07T23:59:59.5Z') },
      { sentence: 'GPGLL', ...fix, '@': micros('2019-04-08T00:00:01Z') },
      heading(90),
    ],
  ],
});

t.test('halves from before and after a break are not joined', async (t) => {
  const { decoder, found } = decoderOf(await serialSource({ format: 'nmea' }));
  decoder.push(bytesOf('$HEHDT,1'));
  decoder.interrupt();
  decoder.push(bytesOf('0,T\n', HDT));
  t.match(found, [/cut off/, /not an NMEA/, heading(90)]);
});

t.test('properties', async (t) => {
  const source = await serialSource({ format: 'nmea', deviceTime: true });
  const noise = fc.uint8Array({ maxLength: 40 });
  const pieces = fc.array(fc.tuple(noise, fc.nat(359)), { maxLength: 8 });
  holds(
    t,
    'every sentence is found after noise, however it is split',
    [pieces, fc.integer({ min: 1, max: 30 })],
    (all, step) => {
      const bytes = bytesOf(...all.flatMap(([junk, degrees]) => [[0xb5], junk, s(`HEHDT,${degrees},T`)]));
      const found = decode(source, bytes);
      same(
        readingsIn(found),
        all.map(([, degrees]) => heading(degrees)),
      );
      same(decode(source, bytes, step), found);
    },
  );

  const type = fc.constantFrom(...'RMC GGA GNS GLL VTG GSA ZDA MWV VWR MDA HDG DBT'.split(' '));
  const field = fc.constantFrom(...`,A,N,1,-1,1e999,120000,010326,9999,.,R,${HERE}`.split(','), HERE, `A,${HERE}`);
  holds(
    t,
    'no fields give a number that cannot be',
    [type, fc.array(field, { minLength: 9, maxLength: 18 })],
    (name, fields) => {
      for (const reading of readingsIn(decode(source, bytesOf(s(`GP${name},${fields}`))))) {
        same(
          Object.values(reading).filter((value) => typeof value === 'number' && !Number.isFinite(value)),
          [],
        );
        same(Math.abs(reading.latitude) > 90 || Math.abs(reading.longitude) > 180, false);
      }
    },
    1000,
  );
});
