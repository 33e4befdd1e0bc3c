const fc = require('fast-check');
const t = require('tap');
const { parseConfigText } = require('../../dist/config/file');
const { fingerprint } = require('../../dist/config/node');
const { DESTINATION, Redaction } = require('../../dist/config/redaction');
const { outputs } = require('../../dist/outputs');
const { sources } = require('../../dist/sources');
const { configure } = require('../support/configure');
const { same } = require('../support/values');

process.env.HIDDEN = 'hunter-env';

const TEXT = `# The old one was password: hunter-old
api: { password: hunter-api }
sources:
  meter:
    type: serial
    path: /dev/null
    filters:
      - { type: digest, key: 'hunter, "key"' }
outputs:
  cloud:
    type: mqtt
    url: mqtts://broker.example # or mqtt://u:hunter-comment@spare.example
    username: pump
    password: &shared >-
      hunter-block
    batch: 1 # hunter-block is also written here
  twin: { type: mqtt, url: mqtt://twin.example, username: pump, password: *shared }
  hook:
    type: http
    url: ["https://u:hunter-url@a.example/in?key=hunter-query", https://b.example]
    headers: { X-Key: "\${HIDDEN:-hunter-fallback}" }
  board: { type: mqtt, url: mqtt://things.example, username: hunter-token }
  env: { type: http, url: https://c.example, token: \${HIDDEN} }
`;

const redact = async (text) => new Redaction(text, (await configure(text)).root);
const meaning = (text) => fingerprint(parseConfigText(text, 'test.yaml'));

t.test('no secret is shown, and an edit elsewhere keeps them all', async (t) => {
  const redaction = await redact(TEXT);
  t.notMatch(redaction.text, /hunter/);
  t.match(
    redaction.text,
    /password: <secret-1> }[^]*https:\/\/<secret-4>@a.example\/in\?<secret-4>[^]*token: \$\{HIDDEN\}/,
  );
  const edit = (text) => text.replace('batch: 1', 'batch: 50').replace('    filters:\n', '$&      - { type: scale }\n');
  const restored = redaction.restore(edit(redaction.text), 'test.yaml');
  t.equal(meaning(restored), meaning(edit(TEXT)));
  t.match(restored, /^# The old one was password: hunter-old\n[^]*u:hunter-comment@/, 'comments come back');
  t.notMatch((await redact(restored)).text, /hunter/);
});

t.test('a secret or a variable cannot be moved to where it would be shown, or be sent somewhere new', async (t) => {
  const redaction = await redact(TEXT);
  const edits = {
    'copied into a name': ['api:', 'name: <secret-1>\napi:'],
    'by an alias': ['batch: 1', 'topic: *shared'],
    'by a merge': [/ {2}twin: (.*)/, '  twin: &all $1\n  copy: { <<: *all, url: mqtt://evil.example }'],
    'as an anchored name': [/^([^]*)api: .*/, '$1uplinks: { &k <secret-1>: eth0 }\napi: { password: *k }'],
    'spelt with an escape': ['api:', 'name: "\\x3csecret-1>"\napi:'],
    'to another broker': ['broker.example', 'evil.example'],
    'without TLS': ['mqtts://broker', 'mqtt://broker'],
    'to any server that claims the name': ['batch: 1', 'tls: { verify: false }'],
    'to one more peer': ['https://b.example', 'https://evil.example'],
    'to another host in its URL': ['@a.example', '@evil.example'],
    'to another virtual host': ['{ X-Key', '{ Host: evil.example, X-Key'],
    'into another part': ['password: *shared', 'password: <secret-1>'],
    'into another filter': ['type: digest', 'type: verify'],
    'a token, made to look like a user name': [/(things.example), /, '$1, password: x, '],
    'a variable into a name': ['api:', 'name: ${HIDDEN}\napi:'],
    'a new variable': ['batch: 1', 'topic: "a/${HOME}"'],
    'a variable spelt with an escape': ['api:', 'name: "\\x24\\x7bHIDDEN}"\napi:'],
    'a variable to another server': ['c.example', 'evil.example'],
    'a comment made live': ['# The old one was password:', 'name:'],
  };
  for (const [how, [from, to]] of Object.entries(edits)) {
    t.throws(
      () => redaction.restore(redaction.text.replace(from, to), 'test.yaml'),
      {
        name: 'ConfigError',
        message: /^(?![^]*hunter)test.yaml:\d+: .*(type the secret|write the value out|cannot be a name)/,
      },
      how,
    );
  }
  const retyped = redaction.text.replace('things.example, username: <secret-6>', 'new.example, username: fresh');
  t.match(redaction.restore(retyped, 'test.yaml'), /new.example, username: fresh/);
});

t.test('a comment that quoted a secret does not show it once the secret has changed', async (t) => {
  const redaction = await redact(TEXT);
  const changed = redaction.restore(redaction.text.replace('<secret-3>', 'other-one'), 'test.yaml');
  t.notMatch((await redact(changed)).text, /hunter/);
});

t.test('a second level of quotes expands no variable', async (t) => {
  const source = { type: 'opcua', url: 'opc.tcp://plc', subscriptions: '["s=\\x24\\x7bHIDDEN}", "s=$${HIDDEN}"]' };
  const { sources } = await configure({ sources: { plc: source } });
  t.notMatch(JSON.stringify(sources[0].options.subscriptions), /hunter/);
});

t.test('any secret comes back as it was', async (t) => {
  const secret = fc.string({ unit: fc.constantFrom(...'ab #:,{}[]"\'\\\n&*é😀'), maxLength: 12 });
  const comesBack = async (tail) => {
    const text = `api: { password: ${JSON.stringify(`hunter${tail}`)} } # a note\nname: "#x"\n`;
    const redaction = await redact(text);
    same(redaction.text, 'api: { password: "<secret-1>" } # a note\nname: "#x"\n');
    same(meaning(redaction.restore(redaction.text, 'test.yaml')), meaning(text));
  };
  await t.resolves(fc.assert(fc.asyncProperty(secret, comesBack), { seed: 1, numRuns: 200 }));
});

t.test('every option that is a URL or an address to dial, beside a secret, counts as a destination', async (t) => {
  for (const [type, load] of [...Object.entries(sources), ...Object.entries(outputs)]) {
    const options = Object.entries((await load()).options).map(([name, { declared }]) => ({ name, ...declared }));
    if (!options.some(({ secret }) => secret)) continue;
    const places = options.filter(({ name, type }) => /^(URL|address)/.test(type) && name !== 'listen');
    t.same(
      places.filter(({ name }) => !DESTINATION.includes(name)),
      [],
      type,
    );
  }
});

t.test('no spelling of a URL, and no secret inside another, shows a part of one', async (t) => {
  const texts = [
    'https://a.example/in?user=me@b.example&key=hunter',
    'https://u:pw@a.example/in?user=me@b.example&key=hunter',
    'https:/u:hunter@a.example/in?key=hunter',
    'HTTPS:u:hunter@a.example',
    '${UNSET:-https://a.example/in?key=hunter}',
  ].map((url) => `outputs: { hook: { type: http, url: "${url}" } }\n`);
  texts.push('api: { password: same }\nconsole: { password: same-hunter } # it is same-hunter\n');
  for (const text of texts) {
    const redaction = await redact(text);
    t.notMatch(redaction.text, /hunter/);
    t.equal(meaning(redaction.restore(redaction.text, 'test.yaml')), meaning(text));
  }
});
