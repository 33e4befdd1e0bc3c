const { join } = require('node:path');
const { mosquitto, subscribe } = require('../support/broker');
const { card } = require('../support/card');
const { serialDevice } = require('../support/device');
const { gatewayProcess } = require('../support/gateway');
const { link } = require('../support/upstreams');
const { range, sleep, until } = require('../support/wait');

function seeded(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

/**
 * Starts and kills a gateway `rounds` times, at random moments, while three clients post to it, a serial device
 * streams to it and its uplink comes and goes. With `powerCuts` its file system loses power first.
 */
async function trial(t, { rounds, powerCuts = false, withoutSync = false, seed = 1 }) {
  const random = seeded(seed);
  const disk = powerCuts ? card(t, 128) : undefined;
  const broker = await mosquitto(t);
  const got = await subscribe(t, broker.url);
  const uplink = await link(t, broker.port);
  const device = serialDevice(t);
  const gateway = await gatewayProcess(
    t,
    {
      dataDir: disk && join(disk.path, 'data'),
      sources: { line: { type: 'serial', path: device.path, format: 'key-value' } },
      outputs: { cloud: { type: 'mqtt', url: uplink.url, batch: 50 } },
    },
    {
      start: false,
      env: {
        NODE_OPTIONS: `--require ${JSON.stringify(require.resolve('./preload'))}`,
        TRIAL_WITHOUT_SYNC: withoutSync ? '1' : '',
      },
    },
  );

  const acknowledged = [];
  let [next, running] = [0, true];
  const take = (count) => range(count, (next += count) - count);
  const load = range(3).map(async () => {
    while (running) {
      const numbers = take(1 + Math.floor(random() * 40));
      if ((await gateway.send(numbers).catch(() => 0)) === 200) acknowledged.push(...numbers);
      await sleep(random() * 20);
    }
  });
  void (async () => {
    for (; running; await sleep(10))
      await device.write(
        take(5)
          .map((n) => `n=${n}\n`)
          .join(''),
      );
  })();

  let repairs = 0;
  for (let round = 0; round < rounds; round++) {
    const shake = () => {
      uplink.mode = ['up', 'up', 'down', 'silent', 'deaf'][Math.floor(random() * 5)];
      if (uplink.mode === 'down') uplink.cut();
    };
    shake();
    // One fault in six strikes while the gateway is still starting.
    if (random() < 1 / 6) gateway.launch();
    else await gateway.start();
    await sleep(random() * 300);
    shake();
    await sleep(random() * 300);
    disk?.cutPower();
    const ended = await gateway.stop('SIGKILL');
    if (!powerCuts && ended !== 'SIGKILL')
      throw new Error(`the gateway ended by itself with ${ended}:\n${gateway.log}`);
    if (/was damaged/.test(gateway.log)) repairs++;
    disk?.reboot();
  }

  running = false;
  await Promise.all(load);
  device.unplug();
  uplink.mode = 'up';
  await gateway.start();
  const [last] = take(1);
  // A gateway that cannot store delivers no backlog, and that must not pass for lost readings.
  const status = await gateway.send([last]);
  if (status !== 200) throw new Error(`after the last fault, the gateway answers ${status}:\n${gateway.log}`);
  while (got.readings.at(-1)?.readings.n !== last) {
    const before = got.readings.length;
    await until('more of the backlog has arrived', () => got.readings.length > before).catch((cause) => {
      throw new Error(`the backlog has stopped coming:\n${gateway.log}`, { cause });
    });
  }
  await gateway.stop();
  if (/was damaged/.test(gateway.log)) repairs++;

  const byId = new Map();
  let [reusedIds, outOfOrder, highest] = [0, 0, 0];
  for (const { id, readings } of got.readings) {
    if (byId.has(id)) reusedIds += byId.get(id) === readings.n ? 0 : 1;
    else if (id < highest) outOfOrder++;
    byId.set(id, readings.n);
    highest = Math.max(highest, id);
  }
  const delivered = new Set(got.values());
  return {
    acknowledged: acknowledged.length,
    delivered: delivered.size,
    lost: acknowledged.filter((n) => !delivered.has(n)).length,
    repeated: got.readings.length - delivered.size,
    reusedIds,
    outOfOrder,
    repairs,
  };
}

module.exports = { trial };
