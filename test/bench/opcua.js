const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { mosquitto } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { gatewayProcess } = require('../support/gateway');
const { owning } = require('../support/owner');
const { freePort, launch, temporaryFolder } = require('../support/resources');
const { range, sleep, until } = require('../support/wait');
const { usage } = require('./rig');

const [VARIABLES, SECONDS, SESSIONS] = [1000, 30, 3000];

/** `ask` gives its next line, after sending it one. */
function peer(t, ...args) {
  const child = launch(t, process.execPath, [require.resolve('./opcua-peer'), ...args], { stdio: 'pipe' });
  const line = async () =>
    JSON.parse(
      await until('the peer answers', () => /^.+\n/.exec(child.printed)?.[0]).finally(() => (child.printed = '')),
    );
  return Object.assign(child, { line, ask: () => (child.stdin.write('\n'), line()) });
}

/** 10,000 changes a second over an encrypted channel. Tidegate also buffers them, and sends them to Mosquitto. */
async function subscribed(t, who) {
  const server = peer(t, 'server');
  const { url, certificate } = await server.line();
  let [client, count] = [];
  const broker = await mosquitto(t, { persistent: false });
  if (who !== 'tidegate')
    [client, count] = [peer(t, 'client', url, who === 'publishing' ? broker.url : ''), () => client.ask()];
  else {
    const serverCertificate = join(temporaryFolder(t), 'server.pem');
    writeFileSync(serverCertificate, certificate);
    const gateway = await gatewayProcess(t, {
      sources: {
        web: { type: 'system', enabled: false },
        plc: { type: 'opcua', url, serverCertificate, subscriptions: '2:Plant', minReportingInterval: '0ms' },
      },
      outputs: { cloud: { type: 'mqtt', url: broker.url, batch: 500, topic: 'plant' } },
    });
    [client, count] = [gateway.process, async () => (await gateway.status()).outputs[0].readings];
  }
  await until('it has the first values', async () => (await count()) === VARIABLES);
  await sleep(2000);
  const before = usage(client);
  server.stdin.write('\n');
  await sleep(SECONDS * 1000);
  const changes = (await server.ask()) * VARIABLES;
  await sleep(1000);
  const after = usage(client);
  return {
    rate: changes / SECONDS,
    missed: changes + VARIABLES - (await count()),
    cpuMicroseconds: ((after.cpu - before.cpu) * 1e6) / changes,
    idleMiB: before.resident,
    busyMiB: after.resident,
    peakMiB: after.peak,
  };
}

/** A server with 1,000 variables, through many sessions that each subscribe. A serial device talks while it loads. */
async function serving(t) {
  const { scada } = require('../support/opcua');
  const [port, device] = [await freePort(), serialDevice(t)];
  const sources = { line: { type: 'serial', path: device.path, format: 'csv', columns: ['n'], settle: '0s' } };
  const gateway = await gatewayProcess(t, { sources });
  const reloaded = gateway.reload({
    sources,
    outputs: { scada: { type: 'opcua', listen: port, securityMode: 'None', anonymous: true } },
  });
  let longestStallMs = 0;
  for (let lines = 1; !/scada: listening/.test(gateway.log); lines++) {
    const began = performance.now();
    await device.write('1\n');
    await until('it is read', async () => (await gateway.status()).sources[1].readings === lines);
    longestStallMs = Math.max(longestStallMs, performance.now() - began);
  }
  await reloaded;
  await gateway.post(
    range(100).map((n) => ({ asset: `a${n}`, readings: Object.fromEntries(range(10).map((at) => [`d${at}`, at])) })),
  );
  await sleep(5000);
  const figures = { longestStallMs, idleMiB: usage(gateway.process).resident };
  for (let count = 1; count <= SESSIONS; count++) {
    await owning(async (own) => {
      const session = await scada(own, `opc.tcp://127.0.0.1:${port}`);
      const subscription = await session.createSubscription2({
        requestedPublishingInterval: 100,
        publishingEnabled: true,
      });
      await subscription.monitor(
        { nodeId: 'ns=3;s=a1/d1', attributeId: 13 },
        { samplingInterval: 0, queueSize: 10 },
        0,
      );
    });
    if (count % 1000 === 0) figures[`after${count}MiB`] = usage(gateway.process).resident;
  }
  return figures;
}

module.exports = { subscribed, serving };
