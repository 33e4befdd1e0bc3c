const net = require('node:net');
const packets = require('mqtt-packet');
const { range, sleep, until } = require('../support/wait');
const { TOPIC } = require('./contenders');
const { line, lines, rig, usage } = require('./rig');

const IDLE_MS = 5000;
const LONGEST_MS = 300_000;

/** From starting the process, through a wait at idle, to the last of `count` readings reaching the subscriber. */
async function throughput(t, contender, { count, ...options }) {
  const { device, broker, firstReading, pour, hasCome, verify } = await rig(t);
  const start = await contender(t, { device, broker, ...options });
  const send = pour(lines(count) + line(-2));
  const launched = performance.now();
  const child = start();
  await firstReading();
  const startMs = performance.now() - launched;
  await sleep(IDLE_MS);
  const before = usage(child);
  const began = performance.now();
  void send();
  await until('the last reading has come', () => hasCome(-2), LONGEST_MS);
  const seconds = (performance.now() - began) / 1000;
  const after = usage(child);
  verify(count);
  return {
    rate: count / seconds,
    cpuMicroseconds: ((after.cpu - before.cpu) * 1e6) / count,
    idleMiB: before.resident,
    peakMiB: after.peak,
    startMs,
  };
}

/** The same broker and subscriber, fed packets that were made beforehand, with no window. */
async function brokerLimit(t, { count }) {
  const { broker, hasCome, verify } = await rig(t);
  const publish = (n, index) => {
    const readings = { n, temperature: 21.5, humidity: 48, pressure: 1013.2 };
    const payload = JSON.stringify({ id: 3e13 + n, asset: 'pump', timestamp: '2026-03-01T12:00:00.123456Z', readings });
    return packets.generate({ cmd: 'publish', qos: 1, messageId: (index % 65535) + 1, topic: TOPIC, payload });
  };
  const bytes = Buffer.concat([
    packets.generate({ cmd: 'connect', clientId: 'limit' }),
    ...[...range(count), -2].map(publish),
  ]);
  const began = performance.now();
  const socket = net.connect(broker.port, '127.0.0.1').resume();
  t.teardown(() => socket.destroy());
  socket.write(bytes);
  await until('the last reading has come', () => hasCome(-2), LONGEST_MS);
  const rate = count / ((performance.now() - began) / 1000);
  verify(count);
  return { rate };
}

module.exports = { throughput, brokerLimit };
