const { mosquitto } = require('../support/broker');
const { gatewayProcess } = require('../support/gateway');
const { from, modbusDevice } = require('../support/modbus');
const { range, sleep } = require('../support/wait');
const { usage } = require('./rig');

const [REGISTERS, SECONDS] = [1000, 20];

/** Reads 1,000 registers from pymodbus ten times a second, buffers them and publishes them. */
async function modbus(t, type) {
  const width = type === 'float32' ? 2 : 1;
  const words = range(REGISTERS).map((n) => (n % 2 ? Math.floor(Math.random() * 65536) : 0x4366));
  const [device, broker] = [await modbusDevice(t, { 1: { holding: from(0, words) } }), await mosquitto(t)];
  const registers = range(REGISTERS / width).map((n) => ({ name: `r${n}`, address: n * width, type }));
  const gateway = await gatewayProcess(t, {
    sources: { plc: { type: 'modbus', url: device.url, every: '100ms', registers } },
    outputs: { cloud: { type: 'mqtt', url: broker.url } },
  });
  await sleep(3000);
  const sample = async () => ({
    sent: (await gateway.counters()).cloud,
    at: performance.now(),
    ...usage(gateway.process),
  });
  const before = await sample();
  await sleep(SECONDS * 1000);
  const after = await sample();
  if ((await gateway.counters()).DISCARDED > 0) throw new Error('some registers were not read');
  const seconds = (after.at - before.at) / 1000;
  return {
    'registers/s': ((after.sent - before.sent) * REGISTERS) / seconds,
    '% of a core': (100 * (after.cpu - before.cpu)) / seconds,
    'peak MiB': after.peak,
  };
}

module.exports = { modbus };
