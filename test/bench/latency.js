const mqtt = require('mqtt');
const { mosquitto } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { sleep, until } = require('../support/wait');
const { TOPIC } = require('./contenders');
const { line, lines, rig } = require('./rig');

/** Times `count` lines at 100 a second, from the write to the pty until a subscriber has them. */
async function sample(t, device, broker, count) {
  const client = await mqtt.connectAsync(broker.url);
  t.teardown(() => client.endAsync(true));
  const [sent, delays] = [new Map(), []];
  let ready = false;
  client.on('message', (_, payload) => {
    const now = performance.now();
    const { n } = JSON.parse(payload).readings;
    if (sent.has(n)) delays.push(now - sent.get(n));
    ready = true;
  });
  await client.subscribeAsync(TOPIC);
  await until('readings flow', async () => (await device.write(line(-1)), ready));
  for (let n = 1e7, began = performance.now(); sent.size < count; n++) {
    await sleep(began + (sent.size + 1) * 10 - performance.now());
    sent.set(n, performance.now());
    await device.write(line(n));
  }
  await until('all have come', () => delays.length === count);
  delays.sort((a, b) => a - b);
  return { p50Ms: delays[count / 2], p99Ms: delays[count * 0.99] };
}

async function latency(t, contender) {
  const [device, broker] = [serialDevice(t), await mosquitto(t, { persistent: false })];
  (await contender(t, { device, broker }))();
  return sample(t, device, broker, 1500);
}

/** The same for one output, while another sends a backlog to a second broker as fast as that takes it. */
async function latencyWhileDraining(t, tidegate) {
  const { device, broker, firstReading, pour } = await rig(t);
  const second = await mosquitto(t, { start: false, persistent: false });
  const bulk = serialDevice(t);
  const sources = {
    bulk: { type: 'serial', path: bulk.path, format: 'csv', columns: ['n', 'a', 'b', 'c'], settle: '0s' },
  };
  const outputs = {
    cloud: { type: 'mqtt', url: broker.url, asset: 'pump' },
    second: { type: 'mqtt', url: second.url },
  };
  const child = (await tidegate(t, { device, broker, sources, outputs }))();
  await firstReading();
  await pour(lines(1e6), bulk)();
  const backlog = async () => (await child.status()).outputs[1].backlog;
  await until('the backlog is there', async () => (await backlog()) >= 1e6);
  await second.start();
  await until('it drains', async () => (await backlog()) < 1e6);
  const result = await sample(t, device, broker, 1000);
  if ((await backlog()) < 1000) throw new Error('the backlog ran out before the measurement ended');
  return result;
}

module.exports = { latency, latencyWhileDraining };
