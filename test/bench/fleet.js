const mqtt = require('mqtt');
const { mosquitto } = require('../support/broker');
const { gatewayProcess } = require('../support/gateway');
const { link } = require('../support/upstreams');
const { range, sleep, until } = require('../support/wait');

const [CONSUMERS, POSTS] = [3, 20];

/**
 * Gateways feed one broker, whose consumers share one subscription. Midway all uplinks are cut for a while, a consumer
 * drops its connection, and every tenth gateway is killed.
 */
async function fleet(t, { gateways: count, each }) {
  const broker = await mosquitto(t);
  const [seen, shares] = [new Set(), Array(CONSUMERS).fill(0)];
  const consumers = [];
  for (const index of range(CONSUMERS)) {
    const client = mqtt.connect(broker.url, { clientId: `consumer${index}`, clean: false, reconnectPeriod: 100 });
    t.teardown(() => client.endAsync(true));
    client.on('error', () => {});
    client.on('message', (topic, payload) => {
      seen.add(`${topic} ${JSON.parse(payload).readings.n}`);
      shares[index]++;
    });
    await client.subscribeAsync('$share/fleet/tidegate/+/pump', { qos: 1 });
    consumers.push(client);
  }
  const uplink = await link(t, broker.port);
  const gateways = [];
  for (const index of range(count))
    gateways.push(
      await gatewayProcess(t, { name: `gw${index}`, outputs: { cloud: { type: 'mqtt', url: uplink.url } } }),
    );

  const began = performance.now();
  for (const post of range(POSTS)) {
    const statuses = await Promise.all(gateways.map((it) => it.send(range(each / POSTS, (post * each) / POSTS))));
    if (statuses.some((status) => status !== 200)) throw new Error('a gateway did not take its readings');
    if (post === 5) Object.assign(uplink, { mode: 'down' }).cut();
    if (post === 8) uplink.mode = 'up';
    if (post === 12) consumers[0].stream.destroy();
    if (post !== 15) continue;
    for (const gateway of gateways.filter((_, index) => index % 10 === 0))
      await gateway.stop('SIGKILL').then(gateway.start);
  }
  const drained = async (gateway) => (await gateway.status()).outputs[0].backlog === 0;
  for (const gateway of gateways) await until('it has sent all', () => drained(gateway), 120_000);
  for (let before = -1; seen.size > before && seen.size < count * each; await sleep(2000)) before = seen.size;
  const received = shares.reduce((sum, share) => sum + share);
  return {
    readings: count * each,
    lost: count * each - seen.size,
    repeated: received - seen.size,
    'least share %': (100 * Math.min(...shares)) / received,
    seconds: (performance.now() - began) / 1000,
  };
}

module.exports = { fleet };
