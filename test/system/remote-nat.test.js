const { createHash, randomBytes } = require('node:crypto');
const t = require('tap');
const { internet } = require('../support/internet');
const { needsRoot } = require('../support/resources');
const { until } = require('../support/wait');

const MB = 1_000_000;
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

t.test('two ends behind NATs', needsRoot, async (t) => {
  const world = await internet(t);
  await world.start();
  const paths = () => Array.from(world.gateway.output.matchAll(/is now (\w+)/g), ([, path]) => path);
  /** A stream to a service, by standard input and output. */
  const open = (t, service) => {
    const child = world.call(t, 'connect', [`pump@plant/${service}`], { stdio: 'pipe', keepStdout: true });
    const [hash, got] = [createHash('sha256'), { bytes: 0 }];
    child.stdout.on('data', (bytes) => (hash.update(bytes), (got.bytes += bytes.length)));
    return Object.assign(child, { got, digest: () => hash.digest('hex') });
  };

  await t.test('ordinary ones connect directly, and 20 MB outlast a cut of that path', async (t) => {
    const [data, stream] = [randomBytes(20 * MB), open(t, 'echo')];
    stream.stdin.write(data.subarray(0, 12 * MB));
    await until('half has come back', () => stream.got.bytes >= 10 * MB);
    t.same(paths(), ['direct']);
    t.ok(world.brokerBytes() < 0.3 * MB, 'the broker carried next to none of it');
    world.cutDirect(true);
    stream.stdin.write(data.subarray(12 * MB, 19 * MB));
    await until('most has come back', () => stream.got.bytes === 19 * MB);
    t.ok(world.brokerBytes() > 14 * MB, 'the rest was relayed, both ways');
    t.equal(paths().at(-1), 'relayed');
    world.cutDirect(false);
    await until('the direct path is in use again', () => paths().at(-1) === 'direct');
    await world.broker.end('SIGKILL');
    stream.stdin.end(data.subarray(19 * MB));
    t.equal(await stream.ended, 0, 'the end needed no broker');
    t.equal(stream.digest(), sha256(data));
    await world.startBroker();
  });

  await t.test('symmetric ones relay, and curl gets the statistics by name through the proxy', async (t) => {
    world.setNats('symmetric');
    const [before, data, stream] = [paths().length, randomBytes(2 * MB), open(t, 'echo')];
    const proxy = world.call(t, 'connect', ['--socks']);
    stream.stdin.write(data);
    await until('all has come back', () => stream.got.bytes === data.length);
    t.ok(world.brokerBytes() > 4 * MB);
    stream.stdin.end();
    t.same([await stream.ended, stream.digest(), paths().length], [0, sha256(data), before]);

    await until('the proxy listens', () => proxy.output.includes('listening on 127.0.0.1:1080'));
    for (const host of ['api.pump.plant', 'pump.plant', 'pump.plant:8081']) {
      const answer = world.laptop.run(
        `curl -sS -x socks5h://127.0.0.1:1080 --noproxy none http://${host}/fledge/statistics`,
      );
      t.ok(
        JSON.parse(answer).some(({ key }) => key === 'READINGS'),
        host,
      );
    }
  });
});
