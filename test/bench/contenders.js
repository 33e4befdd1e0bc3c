// Each contender does the same job: CSV lines from `device` to JSON messages on `broker`, at QoS 1.
const { execFileSync } = require('node:child_process');
const { existsSync, mkdirSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { BIN, ROOT } = require('../support/gateway');
const { freePort, launch, temporaryFolder } = require('../support/resources');

const COLUMNS = ['n', 'temperature', 'humidity', 'pressure'];
const TOPIC = 'tidegate/bench/pump';
const NODE_RED = join(ROOT, '.cache/node-red');

/** With the defaults, apart from `batch`. The result starts the process. */
async function tidegate(
  t,
  { device, broker, batch = 1, version, filters, dataDir = join(temporaryFolder(t), 'data'), sources, outputs },
) {
  const file = join(temporaryFolder(t), 'tidegate.yaml');
  const api = `127.0.0.1:${await freePort()}`;
  const pump = { type: 'serial', path: device.path, baud: 115200, format: 'csv', columns: COLUMNS, filters };
  const cloud = { type: 'mqtt', url: broker.url, batch, version };
  writeFileSync(
    file,
    JSON.stringify(
      { name: 'bench', dataDir, api: { listen: api }, sources: { pump, ...sources }, outputs: { cloud, ...outputs } },
      null,
      1,
    ),
  );
  const status = async () => (await fetch(`http://${api}/tidegate/status`)).json();
  return () => Object.assign(launch(t, BIN, ['run', '-c', file]), { status, api: `http://${api}` });
}

function installNodeRed() {
  if (existsSync(join(NODE_RED, 'node_modules/node-red-node-serialport'))) return;
  console.log('Installing Node-RED 4 and its serial node into .cache/node-red');
  mkdirSync(NODE_RED, { recursive: true });
  writeFileSync(join(NODE_RED, 'package.json'), '{"private":true}');
  execFileSync('npm', ['install', '--ignore-scripts', 'node-red@4', 'node-red-node-serialport@2'], {
    cwd: NODE_RED,
    stdio: 'inherit',
  });
}

/** One function node parses, stamps and batches: fewer hops than with the csv and join nodes. */
const flowFunction = (batch) => `
  const [n, temperature, humidity, pressure] = msg.payload.split(',');
  if (pressure === undefined) return null;
  const readings = { n: +n, temperature: +temperature, humidity: +humidity, pressure: +pressure };
  const reading = { id: +n, asset: 'pump', timestamp: new Date().toISOString(), readings };
  ${
    batch === 1
      ? 'msg.payload = reading;'
      : `(state.batch ??= []).push(reading);
  if (state.batch.length < ${batch} && +n >= 0) return null;
  msg.payload = state.batch.splice(0);`
  }
  return msg;`;

async function nodeRed(t, { device, broker, batch = 1 }) {
  const folder = temporaryFolder(t);
  const flows = [
    { id: 'tab', type: 'tab' },
    {
      id: 'port',
      type: 'serial-port',
      serialport: device.path,
      serialbaud: '115200',
      newline: '\\n',
      out: 'char',
      bin: 'false',
    },
    {
      id: 'broker',
      type: 'mqtt-broker',
      broker: '127.0.0.1',
      port: `${broker.port}`,
      protocolVersion: '4',
      keepalive: '60',
    },
    { id: 'in', z: 'tab', type: 'serial in', serial: 'port', wires: [['parse']] },
    {
      id: 'parse',
      z: 'tab',
      type: 'function',
      outputs: 1,
      func: `const state = (globalThis.kept ??= {});${flowFunction(batch)}`,
      wires: [['out']],
    },
    { id: 'out', z: 'tab', type: 'mqtt out', broker: 'broker', topic: TOPIC, qos: '1', retain: 'false' },
  ];
  const settings = {
    flowFile: 'flows.json',
    httpAdminRoot: false,
    httpNodeRoot: false,
    disableEditor: true,
    uiHost: '127.0.0.1',
    uiPort: await freePort(),
    telemetry: { enabled: false, updateNotification: false },
    externalModules: { autoInstall: false, palette: { allowInstall: false } },
    credentialSecret: false,
  };
  writeFileSync(join(folder, 'flows.json'), JSON.stringify(flows));
  writeFileSync(join(folder, 'settings.js'), `module.exports = ${JSON.stringify(settings)};`);
  return () =>
    launch(t, process.execPath, [join(NODE_RED, 'node_modules/node-red/red.js'), '--no-telemetry', '-u', folder]);
}

module.exports = { COLUMNS, TOPIC, tidegate, nodeRed, installNodeRed };
