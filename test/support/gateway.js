const { spawnSync } = require('node:child_process');
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { freePort, launch, temporaryFolder } = require('./resources');
const { poll, until } = require('./wait');

const ROOT = join(__dirname, '../..');
const BIN = join(ROOT, require('../../package.json').bin.tidegate);

function tidegate(args, options = {}) {
  const { status, stdout, stderr } = spawnSync(BIN, args, {
    encoding: 'utf8',
    ...options,
    env: { ...process.env, NODE_OPTIONS: '', ...options.env },
  });
  return { status, stdout, stderr };
}

/** The real program, with its API and an `http` source named `web`, each on a port of its own. */
async function gatewayProcess(t, settings = {}, { start = true, bin = BIN, env } = {}) {
  const folder = temporaryFolder(t);
  const [apiPort, webPort] = [await freePort(), await freePort()];
  const gateway = {
    folder,
    file: join(folder, 'tidegate.yaml'),
    dataDir: settings.dataDir ?? join(folder, 'data'),
    api: `http://127.0.0.1:${apiPort}`,
    web: `http://127.0.0.1:${webPort}/sensor-reading`,
    configure(next) {
      const sources = { web: { type: 'http', listen: `127.0.0.1:${webPort}` }, ...next.sources };
      const all = { name: 'gw', dataDir: gateway.dataDir, api: { listen: `127.0.0.1:${apiPort}` }, ...next, sources };
      writeFileSync(gateway.file, JSON.stringify(all, null, 1));
    },
    launch: () => (gateway.process = launch(t, bin, ['run', '-c', gateway.file], { env })),
    async start() {
      const child = gateway.launch();
      await until(
        'the gateway is up',
        () => /api: listening/.test(child.output) || child.exitCode !== null || child.signalCode,
      );
      if (!/api: listening/.test(child.output))
        throw new Error(`the gateway ended with ${await child.ended}:\n${child.output}`);
    },
    stop: (signal) => gateway.process.end(signal),
    async reload(next) {
      const outcomes = () => gateway.log.match(/reloaded|still running/g)?.length ?? 0;
      const before = outcomes();
      if (next) gateway.configure(next);
      gateway.process.kill('SIGHUP');
      await until('the reload has ended', () => outcomes() > before);
    },
    get log() {
      return gateway.process.output;
    },
    logged: (pattern) => until(`${pattern} is logged`, () => pattern.test(gateway.log)),
    get: async (path) => (await fetch(gateway.api + path)).json(),
    status: () => gateway.get('/tidegate/status'),
    counters: async () =>
      Object.fromEntries((await gateway.get('/fledge/statistics')).map(({ key, value }) => [key, value])),
    counted: (key, value) => poll(`${key} is ${value}`, async () => (await gateway.counters())[key] === value),
    async post(body, headers) {
      const response = await fetch(gateway.web, {
        method: 'POST',
        body: Array.isArray(body) ? JSON.stringify(body) : body,
        headers,
      });
      return { status: response.status, body: await response.json() };
    },
    /** Posts one reading for each number, and gives the status. */
    send: async (numbers, asset = 'pump') =>
      (await gateway.post(numbers.map((n) => ({ asset, readings: { n } })))).status,
  };
  gateway.configure(settings);
  if (start) await gateway.start();
  return gateway;
}

module.exports = { ROOT, BIN, tidegate, gatewayProcess };
