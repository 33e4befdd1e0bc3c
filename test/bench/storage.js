const { execFileSync } = require('node:child_process');
const { readFileSync, statSync } = require('node:fs');
const { join } = require('node:path');
const { mosquitto } = require('../support/broker');
const { card } = require('../support/card');
const { serialDevice } = require('../support/device');
const { temporaryFolder } = require('../support/resources');
const { sleep, until } = require('../support/wait');
const { tidegate } = require('./contenders');
const { line, lines, rig, usage } = require('./rig');

const sizeOf = (dataDir) => statSync(join(dataDir, 'data.mdb')).size;
const outputOf = async (child) => (await child.status()).outputs[0];

/** Buffers `count` readings in a burst with the broker away, restarts, and sends them. */
async function backlog(t, { count }) {
  const { device, broker, pour, hasCome, verify } = await rig(t);
  const dataDir = join(temporaryFolder(t), 'data');
  const filling = (await tidegate(t, { device, broker: await mosquitto(t, { start: false }), dataDir }))();
  await until('it is up', () => filling.status());
  await pour(`\n${lines(count)}${line(-2)}`)();
  await until('all are in', async () => (await outputOf(filling)).backlog > count);
  const fillingMiB = usage(filling).private;
  await filling.end();
  const bytesAReading = sizeOf(dataDir) / count;

  const start = await tidegate(t, { device, broker, dataDir, batch: 500 });
  const launched = performance.now();
  const child = start();
  await until('a reading has come', () => hasCome());
  const startMs = performance.now() - launched;
  let drainingMiB = 0;
  await until(
    'the last has come',
    () => ((drainingMiB = Math.max(drainingMiB, usage(child).private)), hasCome(-2)),
    300_000,
  );
  verify(count);
  return { bytesAReading, fillingMiB, drainingMiB, startMs };
}

/**
 * Ten readings a second onto ext4 on a loop device, whose own count of sectors includes the file system's journal.
 * It needs root. The time measured is a whole number of 30 s commit periods.
 */
async function trickle(t, { uplink, seconds }) {
  const [disk, device, broker] = [
    card(t, 64),
    serialDevice(t),
    await mosquitto(t, { start: uplink, persistent: false }),
  ];
  const dataDir = join(disk.path, 'data');
  const child = (await tidegate(t, { device, broker, dataDir }))();
  const loop = execFileSync('findmnt', ['-no', 'SOURCE', disk.path], { encoding: 'utf8' }).trim().replace('/dev/', '');
  await until('it is up', () => child.status());
  let n = 0;
  const began = performance.now();
  const run = async (until) => {
    for (; n < until * 10; n++) {
      await sleep(began + n * 100 - performance.now());
      await device.write(line(n));
    }
    const sectors = Number(readFileSync(`/sys/block/${loop}/stat`, 'utf8').trim().split(/\s+/)[6]);
    return { written: sectors * 512, size: sizeOf(dataDir) };
  };
  const [before, after] = [await run(75), await run(75 + seconds)];
  return {
    megabytesADay: ((after.written - before.written) / 1e6) * (86_400 / seconds),
    bytesAReading: (after.size - before.size) / (seconds * 10),
  };
}

module.exports = { backlog, trickle };
