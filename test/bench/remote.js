const { createHash, randomBytes } = require('node:crypto');
const { internet, SERVER } = require('../support/internet');
const { sleep, until } = require('../support/wait');
const { usage } = require('./rig');

/** On the laptop: times a first and a second stream through a forwarder, until a byte has come back. */
const FIRST_BYTES = `
  const time = () => new Promise((resolve) => {
    const began = performance.now();
    const socket = net.connect(7007, '127.0.0.1').once('data', () => resolve(performance.now() - began));
    socket.write('x');
  });
  time().then(async (first) => console.log(JSON.stringify([Date.now() - first, first, await time()])));`;

/** On the laptop: gives standard input to the forwarder, and prints the seconds until the answer, and the answer. */
const UPLOAD = `
  process.stdin.toArray().then(async (chunks) => {
    const began = performance.now();
    const answer = await net.connect(7009, '127.0.0.1').end(Buffer.concat(chunks)).toArray();
    console.log(JSON.stringify([(performance.now() - began) / 1000, answer.join('')]));
  });`;

async function forwarder(t, world, service, port) {
  const child = world.call(t, 'connect', [`pump@plant/${service}`, '--listen', `${port}`]);
  await until('the forwarder is online', () => child.output.includes('online as'));
  return child;
}

async function onLaptop(t, world, script, input = '') {
  const child = world.laptop.launch(t, process.execPath, ['-e', script], { stdio: 'pipe' });
  child.stdin.end(input);
  return JSON.parse(await until('it has printed', () => child.printed, 120_000));
}

async function remote(t, nats) {
  const world = await internet(t);
  world.setNats(nats);
  await world.start();
  await sleep(3000);
  const idle = usage(world.gateway).resident;
  await forwarder(t, world, 'echo', 7007);
  const [began, first, second] = await onLaptop(t, world, FIRST_BYTES);
  const directAt = () => Date.parse(/^(\S+).*is now direct/m.exec(world.gateway.output)?.[1]);
  const direct = nats === 'ordinary' && { 'direct after ms': (await until('it is direct', directAt)) - began };

  await forwarder(t, world, 'hash', 7009);
  // The first stream gives the search for a direct path its head start, which is not part of the rate.
  await onLaptop(t, world, UPLOAD, randomBytes(1e6));
  const [data, before] = [randomBytes(100e6), usage(world.gateway).cpu];
  const [seconds, hash] = await onLaptop(t, world, UPLOAD, data);
  if (hash !== createHash('sha256').update(data).digest('hex')) throw new Error('the bytes differ');
  if (world.brokerBytes() > 50e6 === Boolean(direct)) throw new Error('the bytes took the other path');
  const { cpu, peak } = usage(world.gateway);
  return {
    'first stream ms': first,
    'next stream ms': second,
    ...direct,
    'MB/s': 100 / seconds,
    'CPU ms a MB': (cpu - before) * 10,
    'idle MiB': idle,
    'peak MiB': peak,
  };
}

/** The gateway's link sends 256 kbit/s and queues 10 s, and its readings share that with a relayed stream. */
async function sharedModem(t) {
  const world = await internet(t);
  world.setNats('symmetric');
  world.pump.router.run(`tc qdisc add dev ${world.pump.wan} root tbf rate 256kbit burst 3kb latency 10s`);
  await world.start({
    sources: { board: { type: 'system', every: '1s' } },
    outputs: { cloud: { type: 'mqtt', url: `mqtt://${SERVER}` } },
  });
  const subscriber = world.middle.launch(t, 'mosquitto_sub', [
    '-h',
    SERVER,
    '-t',
    'tidegate/pump/board',
    '-F',
    '%U %p',
  ]);
  const stream = world.call(t, 'connect', ['pump@plant/echo'], { stdio: 'pipe' });
  stream.stdin.on('error', () => {}).write('x'.repeat(2e6));
  await sleep(30_000);
  const delays = Array.from(
    subscriber.printed.matchAll(/^(\S+) .*"timestamp":"([^"]+)"/gm),
    ([, came, taken]) => came * 1000 - Date.parse(taken),
  ).sort((a, b) => a - b);
  return {
    'stream kbit/s': (stream.printed.length * 8) / 30_000,
    readings: delays.length,
    'their median ms': delays[delays.length >> 1],
    'their longest ms': delays.at(-1),
  };
}

module.exports = { remote, sharedModem };
