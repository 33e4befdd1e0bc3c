// The other processes of the OPC UA benchmark. Usage: opcua-peer.js server | client URL [BROKER]
const { ua, plc, scada } = require('../support/opcua');
const { range } = require('../support/wait');

const [VARIABLES, PERIOD_MS] = [1000, 100];
const owner = { teardown() {} };

/** Each variable counts up ten times a second, from the first line on standard input to the second. */
async function server() {
  const fill = ({ object, variable }) => {
    const plant = object('Plant');
    return range(VARIABLES).map((n) => variable(plant, `v${n}`, 'Double', 0));
  };
  const { url, nodes, identity } = await plc(owner, fill, { serverCapabilities: { minSupportedSampleRate: 0 } });
  console.log(JSON.stringify({ url, certificate: identity.chain[0].toString() }));
  let [round, timer] = [0];
  process.stdin.on('data', () => {
    if (timer) return console.log(clearInterval(timer) ?? round);
    const began = performance.now();
    timer = setInterval(() => {
      for (; round < (performance.now() - began) / PERIOD_MS; round++)
        for (const node of nodes) node.setValueFromSource({ dataType: 'Double', value: round + 1 });
    }, PERIOD_MS / 2);
    return undefined;
  });
}

/** Sends the changes on as JSON, in batches, with no buffer. */
function publisher(broker) {
  const [mqtt, batch] = [require('mqtt').connect(broker), []];
  return (_, { value, sourceTimestamp }, n) => {
    batch.push({ asset: `plc.v${n}`, timestamp: sourceTimestamp, readings: { [`v${n}`]: value.value } });
    if (batch.length === 500) mqtt.publish('plant', JSON.stringify(batch.splice(0)), { qos: 1 });
  };
}

/** Does the least that a client can: it counts the changes, and prints the count when asked. */
async function client(url, broker) {
  const session = await scada(owner, url, { securityMode: 'SignAndEncrypt', securityPolicy: 'Aes256_Sha256_RsaPss' });
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    maxNotificationsPerPublish: 2000,
    publishingEnabled: true,
  });
  const items = range(VARIABLES).map((n) => ({ nodeId: `ns=2;s=Plant.v${n}`, attributeId: ua.AttributeIds.Value }));
  let count = 0;
  const group = ua.ClientMonitoredItemGroup.create(
    subscription,
    items,
    { samplingInterval: 0, queueSize: 100 },
    ua.TimestampsToReturn.Both,
  );
  group.on('changed', () => count++);
  if (broker) group.on('changed', publisher(broker));
  process.stdin.on('data', () => console.log(count));
}

(process.argv[2] === 'server' ? server : client)(...process.argv.slice(3));
