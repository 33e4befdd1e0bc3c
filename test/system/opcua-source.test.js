const { execFile } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { promisify } = require('node:util');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { BIN, gatewayProcess } = require('../support/gateway');
const { NAMESPACE, plc, ua } = require('../support/opcua');
const { temporaryFolder } = require('../support/resources');
const { link } = require('../support/upstreams');
const { poll, range, until } = require('../support/wait');

async function reading(t, source) {
  const broker = await mosquitto(t);
  const got = await subscribe(t, broker.url);
  const sources = { plc: { type: 'opcua', securityMode: 'None', minReportingInterval: '0ms', ...source } };
  const gateway = await gatewayProcess(t, { sources, outputs: { cloud: { type: 'mqtt', url: broker.url } } });
  got.has = (asset, name, value) =>
    until(`${asset} has ${value}`, () => got.readings.some((it) => it.asset === asset && it.readings[name] === value));
  return { got, gateway };
}

t.test('every kind of value arrives right, through a cycle and past the limits of the server', async (t) => {
  const serverCapabilities = {
    maxBrowseContinuationPoints: 1,
    operationLimits: { maxNodesPerBrowse: 2, maxNodesPerRead: 200, maxMonitoredItemsPerCall: 300 },
  };
  const server = await plc(
    t,
    async ({ space, namespace, object, variable }) => {
      const plant = object('Plant');
      const [a, b, many, more] = ['A', 'B', 'Many', 'More'].map((name) => object(name, plant));
      b.addReference({ referenceType: 'Organizes', nodeId: plant });
      for (const n of range(2200)) variable(n % 2 ? many : more, `v${n}`, 'Int32', n);
      variable(a, 'level', 'Double', 1);
      variable(b, 'level', 'Double', 2);
      const structure = space.findDataType('Motor', namespace.index);
      const motor = space.constructExtensionObject(structure, {
        turns: [0xffffffff, 0xfffffffe],
        load: 0.1,
        tags: ['x'],
      });
      const kinds = [
        ['int16', 'Int16', -32768],
        ['minus', 'Int64', [0xffffffff, 0xffffffff]],
        ['big', 'Int64', [2 ** 21, 1]],
        ['most', 'UInt64', [0xffffffff, 0xffffffff]],
        ['float', 'Float', 0.1],
        ['list', 'Int16', [1, -2], { arrayType: 'Array' }],
        ['longs', 'Int64', [[2 ** 21, 1]], { arrayType: 'Array' }],
        ['words', 'String', ['a', 'b'], { arrayType: 'Array' }],
        ['matrix', 'Double', [1, 2, 3, 4, 5, 6], { arrayType: 'Matrix', dimensions: [2, 3] }],
        ['cube', 'Byte', range(4), { arrayType: 'Matrix', dimensions: [2, 1, 2] }],
        ['bytes', 'ByteString', Buffer.of(0, 255)],
        ['date', 'DateTime', new Date('2026-03-01T12:00:00.123Z')],
        ['text', 'LocalizedText', { text: 'läuft' }],
        ['range', 'ExtensionObject', new ua.Range({ low: 1, high: 2 }), { structure: 'Range' }],
        ['motor', 'ExtensionObject', motor, { structure }],
      ];
      for (const kind of kinds) variable(a, ...kind);
      const sensor = variable(a, 'sensor', 'Double', 0);
      namespace.addVariable({ propertyOf: sensor, browseName: 'Unit', dataType: 'String' });
      return { sensor };
    },
    { serverCapabilities, nodesets: [ua.nodesets.standard, join(__dirname, '../fixtures/motor.xml')] },
  );
  const { got } = await reading(t, { url: server.url, asset: 'p-', subscriptions: '{"subscriptions":["2:Plant"]}' });
  await got.count(2218);
  const all = got.messages.map(({ text }) => /"asset":"(.*?)".*"readings":(.*)\}$/.exec(text).slice(1).join(' '));
  t.same(all.filter((line) => !line.startsWith('p-v')).sort(), [
    'p-A.level {"level":1}',
    'p-B.level {"level":2}',
    'p-big {"big":9007199254740993}',
    'p-bytes {"bytes":"__DATABUFFER:1AP8="}',
    'p-cube {"cube":[[[0,1]],[[2,3]]]}',
    'p-date {"date":"2026-03-01T12:00:00.123000Z"}',
    'p-float {"float":0.1}',
    'p-int16 {"int16":-32768}',
    'p-list {"list":[1,-2]}',
    'p-longs {"longs":[9007199254740993]}',
    'p-matrix {"matrix":[[1,2,3],[4,5,6]]}',
    'p-minus {"minus":-1}',
    'p-most {"most":18446744073709551615}',
    'p-motor {"motor":{"Turns":-2,"Load":0.1,"Tags":["x"]}}',
    'p-range {"range":{"Low":1,"High":2}}',
    'p-sensor {"sensor":0}',
    'p-text {"text":"läuft"}',
    'p-words {"words":["a","b"]}',
  ]);
  server.nodes.sensor.setValueFromSource(
    { dataType: 'Double', value: 7 },
    ua.StatusCodes.UncertainSensorNotAccurate,
    new Date('2026-01-02T03:04:05.678Z'),
  );
  server.nodes.sensor.setValueFromSource({ dataType: 'Double', value: 8 }, ua.StatusCodes.BadSensorFailure);
  await got.count(2220);
  t.match(got.readings.slice(-2), [
    {
      timestamp: '2026-01-02T03:04:05.678000Z',
      readings: { sensor: 7, 'sensor.status': 'UncertainSensorNotAccurate' },
    },
    { readings: { 'sensor.status': 'BadSensorFailure' } },
  ]);

  const { stdout } = await promisify(execFile)(BIN, ['browse', server.url, '--depth', '3'], {
    env: { ...process.env, STATE_DIRECTORY: temporaryFolder(t) },
  });
  t.match(
    stdout,
    /^Objects\/ +i=85\n[^]* {2}Plant\/ +nsu=urn:test:plant;s=Plant\n {4}A\/ .*\n {6}level +nsu=urn:test:plant;s=A.level\n/,
  );
});

t.test('values resume after a restart that lost a node, and after a silent link', async (t) => {
  let run = 0;
  const server = await plc(t, ({ object, variable }) => {
    const pump = object('Pump');
    if (run++ === 0) variable(pump, 'old', 'Double', 0);
    return {
      speed: variable(pump, 'speed', 'Double', run),
      load: variable(pump, 'load', 'Double', 0),
      add: () => variable(pump, 'old', 'Double', 9),
    };
  });
  const wire = await link(t, server.port);
  const subscriptions = { subscriptions: [`nsu=${NAMESPACE};s=Pump.old`, 'ns=2;s=Pump.speed', '2:load'] };
  const { got, gateway } = await reading(t, {
    url: wire.url.replace('mqtt', 'opc.tcp'),
    subscriptions,
    assets: 'parent',
    requestTimeout: '2s',
    connectTimeout: '2s',
    trace: true,
  });
  await got.has('plc.Pump', 'speed', 1);
  await server.stop();
  await server.start();
  await got.has('plc.Pump', 'speed', 2);
  t.match(gateway.log, /going on without nsu=urn:test:plant;s=Pump.old/);
  server.nodes.add();
  await got.has('plc.Pump', 'old', 9);

  const together = new Date();
  for (const name of ['speed', 'load'])
    server.nodes[name].setValueFromSource({ dataType: 'Double', value: 5 }, ua.StatusCodes.Good, together);
  await got.has('plc.Pump', 'load', 5);
  wire.mode = 'silent';
  await gateway.logged(/timed out/);
  server.nodes.speed.setValueFromSource({ dataType: 'Double', value: 6 });
  wire.mode = 'up';
  await got.has('plc.Pump', 'speed', 6);
  t.ok(
    got.readings.some(({ readings }) => readings.speed === 5 && readings.load === 5),
    'values of one moment share a reading',
  );
  t.match(readFileSync(join(gateway.dataDir, 'traces/sources.plc.log'), 'utf8'), /Z < CreateSessionResponse \d+ Good/);
  t.equal(await gateway.stop(), 0);
  t.equal(gateway.process.printed, '', 'the library prints nothing of its own');
});

t.test(
  'opcua-write keeps readings through an outage, writes them in order, and sets aside what cannot fit',
  async (t) => {
    const written = [];
    let locked = false;
    const server = await plc(t, ({ object, variable }) => {
      const pump = object('Pump');
      variable(pump, 'on', 'Boolean', false).on('value_changed', ({ value }) => written.push(value.value));
      const speed = variable(pump, 'speed', 'Int16', 0).on('value_changed', ({ value }) => written.push(value.value));
      const { writeValue } = speed;
      speed.writeValue = (context, dataValue, range, done) =>
        locked || dataValue.value.value === 13
          ? done(null, ua.StatusCodes[locked ? 'BadNotWritable' : 'BadOutOfRange'])
          : writeValue.call(speed, context, dataValue, range, done);
    });
    await server.stop();
    const nodes = [
      { asset: 'pump', datapoint: 'n', node: `nsu=${NAMESPACE};s=Pump.speed` },
      { datapoint: 'on', node: 'ns=2;s=Pump.on' },
    ];
    const gateway = await gatewayProcess(t, {
      outputs: { plc: { type: 'opcua-write', url: server.url, securityMode: 'None', nodes } },
    });
    await gateway.send([1, -32768, 40_000, 2.5, 13, 3]);
    await gateway.send([99], 'other');
    await gateway.post([{ asset: 'other', readings: { on: 1 } }]);
    locked = true;
    await server.start();
    await gateway.logged(/Pump.speed answered BadNotWritable/);
    locked = false;
    await poll('all are settled', async () => (await gateway.status()).outputs[0].backlog === 0);
    t.same(
      written.filter((value, index) => value !== written[index - 1]),
      [1, -32768, 3, true],
    );
    t.match((await gateway.get('/tidegate/set-aside')).map(({ reason }) => reason).sort(), [
      /2.5 does not fit the type Int16/,
      /40000/,
      /BadOutOfRange/,
    ]);
  },
);
