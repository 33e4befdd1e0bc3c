const { execFileSync } = require('node:child_process');
const { chmodSync, existsSync, lstatSync, mkdirSync, readdirSync, readFileSync } = require('node:fs');
const { renameSync, statSync, symlinkSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const Ajv = require('ajv/dist/2020');
const t = require('tap');
const { request } = require('../support/api');
const { certificates } = require('../support/certificates');
const { gatewayProcess, tidegate } = require('../support/gateway');
const { freePort, needsRoot } = require('../support/resources');
const { poll } = require('../support/wait');

const login = 'hunter-api';
const PATH = '/tidegate/configuration';

async function editable(t, more = '', { start = true } = {}) {
  const gateway = await gatewayProcess(t, {}, { start: false });
  const text = `# Pump house
name: gw
dataDir: ${gateway.dataDir}
api: { listen: ${new URL(gateway.api).host}, password: ${login} }
sources:
  web:
    type: http
    listen: ${new URL(gateway.web).host}
    filters: [{ type: scale, factor: 2 }]
outputs:
  cloud: { type: mqtt, url: "mqtt://127.0.0.1:${await freePort()}", username: u, password: hunter-mqtt }
${more}`;
  writeFileSync(gateway.file, text);
  const ask = (path, options) => request(gateway.api + path, { login, ...options });
  const open = async () => (await ask(PATH)).json;
  const edited = async (from, to) => {
    const { text, version } = await open();
    return { text: text.replace(from, to), version };
  };
  if (start) await gateway.start();
  const save = async (from, to) => ask(PATH, { method: 'PUT', body: await edited(from, to) });
  const latest = async () => (await gateway.get('/fledge/asset/pump/latest'))[0].reading.n;
  return Object.assign(gateway, { text, ask, open, edited, save, latest });
}

t.test('an edit is checked, tried on recent readings, saved and run', async (t) => {
  const gateway = await editable(t, '', { start: false });
  const { ask, edited, save, file, folder } = gateway;
  const real = join(folder, 'real.yaml');
  renameSync(file, real);
  symlinkSync(real, file);
  chmodSync(real, 0o640);
  await gateway.start();
  await gateway.send([1, 1, 5]);
  t.notMatch(await gateway.open(), { text: /hunter/ });

  t.match(await ask(`${PATH}/check`, { body: await edited('factor', 'facter') }), {
    status: 400,
    json: { message: /tidegate.yaml:9: .*unknown option "facter". Did you mean "factor"/ },
  });
  const preview = async (part, from, to) =>
    (await ask(`${PATH}/preview`, { body: { ...(await edited(from, to)), part } })).json;
  const values = (shown) => shown.map(({ datapoints }) => datapoints);
  const { before, after, losses } = await preview('sources.web', 'factor: 2 }', 'factor: 10 }, { type: delta }');
  t.same(
    [values(before), values(after), losses],
    [['n=1', 'n=1', 'n=5'], ['n=10', 'n=50'], ['1 × dropped by the delta filter']],
  );
  const sent = await preview('outputs.cloud', 'username: u', '$&, filters: [{ type: scale, offset: 1 }]');
  t.same(values(sent.after), ['n=3', 'n=3', 'n=11'], "an output's come from the buffer");
  t.equal((await gateway.counters()).READINGS, 3);

  for (const [from, to, message] of [
    ['factor: 2', 'factor: x', /expected a number/],
    [/dataDir: .*/, 'dataDir: /tmp/elsewhere', /cannot be changed/],
    [/listen: (\S+), ([^]*)listen: .*/, 'listen: $1, $2listen: $1', /the API listens on .* too/],
    ['Pump', 'P\0ump', /control character/],
  ])
    t.match(await save(from, to), { status: 400, json: { message } });
  t.equal(readFileSync(file, 'utf8'), gateway.text, 'nothing has been written');

  const stale = await edited('factor: 2', 'factor: 4');
  t.match(await save('factor: 2', 'factor: 3'), { status: 200, json: { savedIn: file, restartsApi: false } });
  await gateway.send([7]);
  t.equal(await gateway.latest(), 21);
  t.equal(readFileSync(file, 'utf8'), gateway.text.replace('factor: 2', 'factor: 3').replace(/hunter-\w+/g, '"$&"'));
  t.same([lstatSync(file).isSymbolicLink(), statSync(real).mode & 0o777], [true, 0o640]);
  t.same(readdirSync(folder).sort(), ['data', 'real.yaml', 'tidegate.yaml']);
  t.match(await ask(PATH, { method: 'PUT', body: stale }), { status: 409 });

  writeFileSync(file, gateway.text.replace('factor: 2', 'factor: 5'));
  t.match(await save('Pump', 'Well'), { status: 409, json: { message: /is not what is running/ } });
  t.match(await ask(`${PATH}/reload`, { method: 'POST' }), { status: 200 });
  t.match(await save('<secret-1>', 'hunter-new'), { status: 200, json: { restartsApi: true } });
  await poll('the new password works', async () =>
    (await ask(PATH, { login: 'hunter-new' })).json.text.includes('factor: 5'),
  );
  t.notMatch(gateway.log, /hunter/);
});

t.test('a save is answered, and says so, if a renewed certificate restarts the API', async (t) => {
  const gateway = await editable(t, '', { start: false });
  const { server, stranger } = certificates(t);
  writeFileSync(gateway.file, gateway.text.replace('api: {', `$& tls: ${JSON.stringify(server)},`));
  await gateway.start();
  const ask = (options) =>
    request(gateway.api.replace('http', 'https') + PATH, { login, rejectUnauthorized: false, ...options });
  const { json } = await ask();
  for (const name of ['cert', 'key']) writeFileSync(server[name], readFileSync(stranger[name]));
  t.match(await ask({ method: 'PUT', body: json }), { status: 200, json: { restartsApi: true } });
});

t.test('a comment that quotes a secret is masked, but a guess in a new one is not confirmed', async (t) => {
  const { open, save } = await editable(t, '# hunter-mqtt is on the label\n');
  t.match(await open(), { text: '# <secret> is on the label' });
  await save('Pump house', 'wrong-guess hunter-mqtt');
  t.match(await open(), { text: /^# wrong-guess hunter-mqtt\n[^]*# <secret> is on the label/ });
});

t.test('it runs no code that it could have brought, and reads no file', async (t) => {
  const gateway = await editable(t);
  const { folder, dataDir, file, save } = gateway;
  const marker = join(folder, 'ran');
  const code = `require('fs').writeFileSync(${JSON.stringify(marker)}, ''); module.exports = (reading) => reading;`;
  for (const path of [join(dataDir, 'planted.js'), join(folder, 'planted.pem')]) writeFileSync(path, code);
  for (const path of ['data/planted.js', 'planted.pem', file, 'data/../../planted.js', '/proc/self/environ']) {
    for (const edit of [
      ['type: scale, factor: 2', `type: script, path: ${path}`],
      ['name: gw', `policy: ${path}`],
    ])
      t.match(await save(...edit), { status: 400, json: { message: /from the page, a module must be/ } }, edit[1]);
  }
  t.match(await save('type: http', '$&\n    asset: data/planted.js'), { status: 200 });
  t.match(
    await save('type: scale, factor: 2', 'type: script, path: data/planted.js'),
    { status: 400 },
    'nor one that an earlier edit has had the file mention',
  );
  t.notOk(existsSync(marker));
  writeFileSync(join(folder, 'mine.js'), code);
  t.match(await save('type: scale, factor: 2', 'type: script, path: mine.js'), { status: 200 });
  t.ok(existsSync(marker));

  t.match(await save('sources:\n', `$&  peek: { type: serial, path: ${file} }\n`), { status: 200 });
  t.match((await gateway.status()).sources[0], { name: 'peek', health: 'down', readings: 0 });

  const named = `type: script, path: ${join(dataDir, 'planted.js')}`;
  writeFileSync(file, gateway.text.replace('type: scale, factor: 2', named));
  await gateway.ask(`${PATH}/reload`, { method: 'POST' });
  t.match(await save('Pump', 'Well'), { status: 200 }, 'a module that the file itself runs may be anywhere');
});

t.test('where the file cannot be written, changes last until the file itself changes', needsRoot, async (t) => {
  const gateway = await editable(t, '', { start: false });
  const { folder, file, dataDir, save } = gateway;
  const card = join(folder, 'card');
  mkdirSync(card);
  renameSync(file, join(card, 'tidegate.yaml'));
  symlinkSync(join(folder, 'boot/tidegate.yaml'), file);
  mkdirSync(join(folder, 'boot'));
  execFileSync('mount', ['--bind', '-o', 'ro', card, join(folder, 'boot')]);
  t.teardown(() => execFileSync('umount', ['--lazy', join(folder, 'boot')]));
  await gateway.start();
  const editedIn = join(dataDir, 'edited.yaml');
  t.match(await save('factor: 2', 'factor: 3'), { json: { savedIn: editedIn } });
  t.match(await save('name: gw', 'name: renamed'), { json: { savedIn: editedIn } });
  await gateway.stop('SIGKILL');
  await gateway.start();
  await gateway.send([1]);
  t.same(
    [await gateway.latest(), (await gateway.status()).name, (await gateway.open()).editedIn],
    [3, 'renamed', editedIn],
  );
  t.match(tidegate(['check', '-c', file]).stdout, `as changed in ${editedIn}`);
  t.equal(statSync(editedIn).mode & 0o077, 0);

  writeFileSync(editedIn, `policy: data/planted.js\n${readFileSync(editedIn, 'utf8')}`);
  t.match(tidegate(['check', '-c', file]).stderr, /a module must be[^]*These lines are in .*edited.yaml/);

  writeFileSync(join(card, 'tidegate.yaml'), gateway.text.replace('factor: 2', 'factor: 7'));
  await gateway.reload();
  await gateway.send([1]);
  t.equal(await gateway.latest(), 7);
  t.match(gateway.log, /has changed, and replaces what was saved from the page. That is kept in .*edited.yaml.old/);
});

t.test('categories show the running configuration, with its secrets masked', async (t) => {
  const hook = 'type: http, url: "http://u:hunter-url@127.0.0.1:9/?k=hunter-query", headers: { X-Key: hunter-header }';
  const { get } = await editable(t, `  web: { ${hook}, enabled: no, filters: [{ type: digest, key: hunter-key }] }\n`);
  const keys = async (path) => (await get(`/fledge/category${path}`)).categories.map(({ key }) => key);
  t.same(await keys('?root=true'), ['General', 'South', 'North']);
  t.same(await keys('/North/children'), ['cloud', 'web (North)']);
  t.match((await get('/fledge/category?root=true&children=true')).categories[1], { children: [{ key: 'web' }] });
  t.match(await get('/fledge/category/cloud'), {
    plugin: { value: 'mqtt' },
    password: { type: 'password', value: '****' },
    batch: { type: 'integer', default: '1', value: '1' },
    version: { type: 'enumeration', options: ['auto', '5', '3.1.1'] },
  });
  t.match(await get('/fledge/category/web (North)/enabled'), { type: 'boolean', default: 'true', value: 'false' });
  t.equal((await get('/fledge/category/web/token')).value, '');
  t.match(await get('/fledge/category/web/constructor'), { message: /No detail/ });
  for (const key of await keys(''))
    t.notMatch(JSON.stringify(await get(`/fledge/category/${key}`)), /hunter|^\{"message"/, key);
});

t.test('the OpenAPI description is true of every route, and a capture of them holds no secret', async (t) => {
  const gateway = await editable(t, 'dump: { keep: 4MB }\nuplinks: { wire: lo }\n');
  const { ask } = gateway;
  await gateway.send([1, 2]);
  const { stranger } = certificates(t);
  const files = (...paths) => paths.map((name) => ({ name, content: readFileSync(name, 'base64') }));
  await ask('/tidegate/certificates', { body: { files: files(stranger.cert, stranger.key), name: 'spare' } });
  const { text, version } = await gateway.edited('<secret-2>', 'hunter-typed');
  const bodies = { text, version, part: 'sources.web', password: login, files: files(stranger.cert) };
  const names = { asset: 'pump', datapoint: 'n', category: 'cloud', item: 'url' };
  const queries = { rate: 'periods=1&statistics=READINGS', chart: 'asset=pump', capture: 'past=recent' };

  // What a route gives must be all that is described, and no more.
  const { paths } = JSON.parse((await ask('/openapi.json')).text, (_, value) =>
    value?.type === 'object' && value.properties ? { additionalProperties: false, ...value } : value,
  );
  const ajv = new Ajv({ allowUnionTypes: true });
  for (const [template, operations] of Object.entries(paths)) {
    for (const [verb, { security, parameters, requestBody, responses }] of Object.entries(operations)) {
      const [method, title] = [verb.toUpperCase(), `${verb} ${template}`];
      if (template.includes('{id}')) names.id = (await ask('/tidegate/certificates')).json.peers[0]?.fingerprint;
      const path = `${template.replace(/\{(\w+)\}/g, (_, name) => names[name])}?${queries[template.split('/').at(-1)] ?? ''}`;
      const fields = requestBody?.content['application/json'].schema.required;
      const body = fields && Object.fromEntries(fields.map((name) => [name, bodies[name]]));
      const open = security.length === 0 || security.some((way) => Object.keys(way).length === 0);
      t.equal((await ask(path, { method, body, login: undefined })).status, open ? 200 : 401, `${title} with no login`);
      t.ok(method === 'GET' || !open || template === '/fledge/login', 'a change needs a login');

      const answer = await ask(path, { method, body });
      const [[type, { schema }]] = Object.entries(responses[200].content);
      const fits = !schema || ajv.validate(schema, answer.json);
      t.match(
        { ...answer, bytes: 0, errors: fits || ajv.errorsText() },
        { status: 200, headers: { 'content-type': type }, errors: true },
        title,
      );
      t.notMatch(answer.text, /hunter|PRIVATE KEY/);
      for (const { name } of parameters.filter(({ schema }) => schema.enum || schema.type === 'integer')) {
        const wrong = await ask(`${path.replace(`${name}=`, 'other=')}&${name}=nonsense`);
        t.equal(wrong.status, 400, `${title} reads ${name}`);
      }
      if (method === 'DELETE') await ask('/tidegate/certificates', { body: { files: bodies.files } });
    }
  }
  const manual = readFileSync(join(__dirname, '../../docs/api.md'), 'utf8');
  t.same(
    Object.keys(paths).filter((path) => !manual.includes(`${path}\``)),
    [],
    'the manual names each',
  );

  const capture = join(gateway.folder, 'capture.pcapng');
  const { bytes } = await ask('/tidegate/capture?past=recent&part=api');
  writeFileSync(capture, bytes);
  const port = new URL(gateway.api).port;
  const decoded = execFileSync('tshark', ['-r', capture, '-d', `tcp.port==${port},http`, '-Y', 'http.request'], {
    stdio: 'pipe',
  });
  t.match(`${decoded}`, /PUT \/tidegate\/configuration[^]*POST \/fledge\/login/);
  t.notMatch(
    bytes.toString('latin1'),
    new RegExp(`hunter|tgs_|${readFileSync(stranger.key, 'base64').slice(60, 90).replaceAll('+', '.')}`),
  );
});
