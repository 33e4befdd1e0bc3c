const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const Ajv = require('ajv');
const fc = require('fast-check');
const t = require('tap');
const YAML = require('yaml');
const { ConfigError } = require('../../dist');
const { loadConfiguration } = require('../../dist/gateway/configuration');
const { configurationSchema } = require('../../dist/gateway/schema');
const { configure } = require('../support/configure');
const { temporaryFolder } = require('../support/resources');

const CLEAN = `name: Pumpstation Süd – 5€
buffer: { maxSize: 2MB, maxAge: 1h30m }
sources:
  meter:
    type: serial
    path: ttyA
    baud: 115200
    format: csv
    columns: [n, { name: t, type: number }]
    filters:
      - { type: scale, factor: 0.1 }
outputs:
  cloud: { type: mqtt, url: "mqtts://example.invalid", version: 5 }
`;

t.test('a file reads the same however it was saved', async (t) => {
  const folder = temporaryFolder(t);
  const saved = {
    plain: CLEAN,
    'BOM and CRLF': `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`,
    'UTF-16LE': Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
    'UTF-16BE with no mark': Buffer.from(CLEAN, 'utf16le').swap16(),
    'Windows-1252': Buffer.from(CLEAN.replace('–', '\x96').replace('€', '\x80'), 'latin1'),
    'one line in another code page': Buffer.concat([Buffer.from(CLEAN), Buffer.from('# caf\xe9', 'latin1')]),
    'quoted numbers': CLEAN.replace('115200', '"115200"'),
    'no-break spaces': CLEAN.replaceAll('\n  ', '\n\u00a0\u00a0'),
    JSON: JSON.stringify(YAML.parse(CLEAN), null, '\t'),
  };
  for (const [how, content] of Object.entries(saved)) {
    writeFileSync(join(folder, 'a.yaml'), content);
    const { name, buffer, sources } = await loadConfiguration(join(folder, 'a.yaml'));
    const { baud, path } = sources[0].options;
    t.strictSame(
      [name, buffer.maxSize, buffer.maxAge, baud, path],
      ['Pumpstation Süd – 5€', 2e6, 54e5, 115200, join(folder, 'ttyA')],
      how,
    );
  }
});

t.test('variables are expanded as text, inside braces too', async (t) => {
  process.env.TEST_SECRET = '0123: {#x}';
  const text =
    'name: ${TEST_UNSET:-b}$${x}\noutputs:\n  o: { type: mqtt, url: embedded, username: 007, password: ${TEST_SECRET}, topic: {gateway}/{asset} }';
  const { name, outputs } = await configure(text);
  t.equal(name, 'b${x}');
  t.hasStrict(outputs[0].options, { username: '007', password: '0123: {#x}', topic: '{gateway}/{asset}' });
});

const output = (more) => `outputs:\n  o: { type: mqtt, ${more} }`;
const MISTAKES = [
  [CLEAN.replace('baud', 'buad'), 'test.yaml:7: sources.meter: unknown option "buad". Did you mean "baud"?'],
  [CLEAN.replace('serial', 'seriel'), 'test.yaml:5: sources.meter: unknown type "seriel". Did you mean "serial"?'],
  [CLEAN.replace('csv', 'xml'), /^test.yaml:8: sources.meter: unknown format "xml". Choose from: text, csv/],
  [CLEAN.replace('outputs', 'output'), 'test.yaml:12: unknown option "output". Did you mean "outputs"?'],
  [CLEAN.replace('    path: ttyA\n', ''), /^test.yaml:4: sources.meter: "path" is missing/],
  [CLEAN.replace('115200', 'fast'), 'test.yaml:7: sources.meter.baud: expected a whole number, not "fast".'],
  [CLEAN.replace('115200', '1'), /baud: must be 50 to 12000000, not 1/],
  [CLEAN.replace('0.1', '"0,1"'), /^test.yaml:11: sources.meter.filters\[0\].factor: expected a number, not "0,1"/],
  [CLEAN.replace('1h30m', '90'), /^test.yaml:2: buffer.maxAge: expected a duration with its unit/],
  [CLEAN.replace('2MB', '2 bananas').replace('baud', 'bd'), /maxSize: expected a size.*\n.*unknown option "bd"/],
  [CLEAN.replace('    baud', '\tbaud'), /^test.yaml:7: /],
  [CLEAN.replace('format: csv', 'baud: 1'), 'test.yaml:8: this name is used twice.'],
  [CLEAN.replace('factor: 0.1', 'asset: "(a"'), /asset: not a valid regular expression: missing closing \)/],
  [CLEAN.replace('[n,', '[t,'), /two columns are named "t"/],
  ['name: ${TEST_UNSET}', /^test.yaml:1: name: the environment variable TEST_UNSET is not set/],
  ['sources:\n  - type: system', /^test.yaml:1: sources: expected "name: value" pairs, not a list/],
  ['sources: { a: { type: constructor } }', /unknown type "constructor"/],
  ['a: &a [*a]', /nested more than 32 deep/],
  ['name: ${A-b}', /write a variable as/],
  ['api:\n  password: #hunter2', /password: has no value/],
  ['api:\n  password: &hunter2', /password: has no value/],
  ['name: a\n  password:b', /runs on into the next line/],
  ['buffer: { maxAge: 1M }', /expected a duration/],
  ['sources: { a: { typ: http } }', /unknown option "typ". Did you mean "type"/],
  [CLEAN.replace('    format: csv\n', ''), /unknown option "columns". It needs "format: csv"/],
  [CLEAN.replace('format: csv', 'format: csv\n    separator: #'), /separator: has no value/],
  [CLEAN.replace('[n,', '[n:integer,'), /as \{ name: n, type: integer \}/],
  ['# nothing', 'test.yaml: the configuration is empty.'],
  ['api: { listen: 0.0.0.0:8081 }', /api: other machines can reach 0.0.0.0:8081, so it needs a "password"/],
  ['sources: { w: { type: http, listen: "[::]:1" } }', /needs a "token"/],
  [output('url: embedded, listen: 0.0.0.0:1883'), /needs a "password"/],
  [output('url: embedded, topic: a/#'), /cannot hold \+, #/],
  [output('url: embedded, topic: "{aset}"'), /unknown placeholder \{aset\}. Did you mean "asset"/],
  [output('url: "mqtt://h", tls: { verify: false }'), /must start with mqtts/],
  [output('url: "mqtts://h", tls: { ca: /none.pem }'), /tls.ca: cannot read \/none.pem: no such file or directory\./],
];

t.test('a mistake gets its file, line and cause', async (t) => {
  for (const [text, expected] of MISTAKES) {
    const error = await configure(text).catch((thrown) => thrown);
    t.type(error, ConfigError);
    if (typeof expected === 'string') t.equal(error.message, expected);
    else t.match(error.message, expected);
  }
});

t.test('no mistake shows a secret', async (t) => {
  const values = [
    '!hunter2',
    '*hunter2',
    '"\\hunter2"',
    '@hunter2',
    '[hunter2]',
    'a,hunter2',
    '"a"hunter2',
    '|hunter2',
  ];
  const texts = [
    ...values.map((value) => output(`url: embedded, username: u, password: ${value}`)),
    output('url: embedded, password:hunter2'),
  ];
  for (const text of [...texts, output('url: "http://u:hunter2@h"'), output('url: "mqtt://u:1/hunter2@h"')]) {
    const error = await configure(text).catch((thrown) => thrown);
    t.type(error, ConfigError, text);
    t.notMatch(error.message, /unter2/);
  }
});

t.test('a damaged file is valid or a ConfigError, and never another failure', async (t) => {
  const damage = fc.asyncProperty(
    fc.nat(CLEAN.length),
    fc.nat(6),
    fc.constantFrom('', ':', '\n', '[', '{', '- ', '&a ', '? ', '~'),
    (at, cut, put) =>
      configure(CLEAN.slice(0, at) + put + CLEAN.slice(at + cut)).then(
        () => true,
        (error) => error instanceof ConfigError,
      ),
  );
  await t.resolves(fc.assert(damage, { seed: 2026, numRuns: 500 }));
});

t.test('the JSON Schema agrees with the checker', async (t) => {
  const valid = new Ajv({ strict: false, code: { optimize: false } }).compile(await configurationSchema());
  t.ok(valid(YAML.parse(CLEAN)), JSON.stringify(valid.errors));
  t.ok(valid(YAML.parse(CLEAN.replace('115200', '${BAUD}'))));
  for (const [text] of MISTAKES.slice(0, 10)) t.notOk(valid(YAML.parse(text)));
});
