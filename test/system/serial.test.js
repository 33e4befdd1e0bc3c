const { execFileSync } = require('node:child_process');
const { readFileSync } = require('node:fs');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { gatewayProcess } = require('../support/gateway');
const { range, sleep, until } = require('../support/wait');

async function setUp(t, options, deviceOptions) {
  const broker = await mosquitto(t);
  const device = serialDevice(t, deviceOptions);
  const gateway = await gatewayProcess(t, {
    sources: { line: { type: 'serial', path: device.path, ...options } },
    outputs: { cloud: { type: 'mqtt', url: broker.url } },
  });
  const becomes = (health) =>
    until(`the port is ${health}`, async () => (await gateway.status()).sources[1].health === health);
  return { broker, device, gateway, becomes, got: await subscribe(t, broker.url) };
}

const rows = (numbers) => numbers.map((n) => `${n},215\r\n`).join('');

t.test('every reading arrives in order across a broker outage and a restart of the gateway', async (t) => {
  const filters = [{ type: 'scale', datapoint: 'temperature', factor: 0.1 }];
  const { broker, device, gateway, got } = await setUp(t, {
    format: 'csv',
    columns: ['n', 'temperature'],
    asset: 'greenhouse',
    filters,
  });
  await device.write(`\n${rows(range(100))}`);
  await got.count(100);
  t.match(got.messages[7], { topic: 'tidegate/gw/greenhouse', qos: 1 });
  t.match(
    got.messages[7].text,
    /^\{"id":\d+,"asset":"greenhouse","timestamp":"[-\d]{10}T[:\d]{8}\.\d{6}Z","readings":\{"n":7,"temperature":21.5\}\}$/,
  );
  await gateway.counted('cloud', 100);

  await broker.stop();
  await device.write(rows(range(2000, 100)));
  await gateway.counted('READINGS', 2100);
  t.equal(await gateway.stop(), 0);
  await gateway.start();
  await device.write(`\n${rows(range(900, 2100))}`);
  await gateway.counted('READINGS', 3000);
  t.match(await gateway.get('/fledge/ping'), {
    dataRead: 3000,
    dataSent: 100,
    dataPurged: 0,
    health: 'amber',
    alerts: 1,
  });

  await broker.start();
  await until('the last reading has come', () => got.values().at(-1) === 2999);
  // Mosquitto may itself repeat what it had in flight when it stopped.
  const ids = [...new Set(got.readings.map(({ id }) => id))];
  t.same([...new Set(got.values())], range(3000));
  t.same(
    ids,
    ids.toSorted((a, b) => a - b),
  );
  t.equal(ids.length, 3000);
  await gateway.counted('Readings Sent', 3000);
  t.hasStrict(await gateway.counters(), {
    BUFFERED: 3000,
    DISCARDED: 0,
    greenhouse: 3000,
    'line-Ingest': 3000,
    cloud: 3000,
  });
});

t.test('an unconfirmed reading is on the card once the flush time has passed', async (t) => {
  const { broker, device, gateway, got } = await setUp(t, { datapoint: 'n' });
  await broker.stop();
  const stored = () => readFileSync(`${gateway.dataDir}/data.mdb`).subarray(0, 8192);
  const before = stored();
  await device.write('\n1\n2\n');
  await until('a commit has been made', () => !stored().equals(before));
  await gateway.stop('SIGKILL');
  await broker.start();
  await gateway.start();
  await got.count(2);
  t.same(got.values(), [1, 2]);
});

t.test('it waits for a device, and survives unplugging without joining or halving lines', async (t) => {
  const { device, gateway, becomes, got } = await setUp(t, { format: 'key-value' }, { plugged: false });
  t.match((await gateway.status()).sources[1].problem, /ttyUSB0 is not there/);
  device.plug();
  await becomes('up');
  await device.write('n=3.5\nn=1\nn=2');
  await got.count(1);
  device.unplug();
  await becomes('down');
  device.plug();
  await becomes('up');
  await device.write('1.5\nn=4\n');
  await got.count(2);
  t.same(got.values(), [1, 4]);
  t.equal((await gateway.counters()).DISCARDED, 3);
});

t.test('unplugging in mid-stream is noticed, and leaves the processor idle', async (t) => {
  const { device, gateway, becomes } = await setUp(t, { format: 'csv', columns: ['n', 't'], asset: 'a' });
  await gateway.reload({ sources: { line: { type: 'serial', path: device.path } } });
  const flood = device.write('1\n'.repeat(5e6));
  await until('readings flow', async () => (await gateway.counters()).READINGS > 1000);
  device.unplug();
  await flood;
  await becomes('down');
  const ticks = () =>
    readFileSync(`/proc/${gateway.process.pid}/stat`, 'utf8')
      .split(' ')
      .slice(13, 15)
      .reduce((sum, n) => sum + Number(n), 0);
  const idle = async () => {
    const before = ticks();
    await sleep(300);
    return ticks() - before <= 2;
  };
  await t.resolves(until('the gateway is idle', idle));
});

t.test('line settings reach the port, and the first answer to a poll counts', async (t) => {
  const poll = { command: 'READ\xb5\\r', every: '50ms' };
  const { device, got } = await setUp(t, { baud: 19200, stopBits: 2, flowControl: 'rts-cts', hangUp: false, poll });
  t.match(
    execFileSync('stty', ['-a', '-F', device.path], { encoding: 'utf8' }),
    /speed 19200 baud[^]* -hupcl cstopb .* crtscts/,
  );
  await until('it has asked twice', () => device.heard().startsWith('READ\xb5\r'.repeat(2)));
  await device.write('23.5\r');
  await got.count(1);
  t.same(got.values('value'), [23.5]);
});

t.test('the system source reports this machine', async (t) => {
  const broker = await mosquitto(t);
  const got = await subscribe(t, broker.url);
  await gatewayProcess(t, {
    sources: { board: { type: 'system' } },
    outputs: { cloud: { type: 'mqtt', url: broker.url } },
  });
  await got.count(1);
  const { load, memoryUsedPercent, diskUsedPercent, uptime } = got.readings[0].readings;
  t.ok(load >= 0 && memoryUsedPercent > 0 && memoryUsedPercent < 100 && diskUsedPercent > 0 && diskUsedPercent <= 100);
  t.ok(Math.abs(uptime - require('node:os').uptime()) < 60);
});
