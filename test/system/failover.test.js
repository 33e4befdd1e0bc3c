const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { embedded } = require('../support/embedded');
const { gatewayProcess, tidegate } = require('../support/gateway');
const { range, until } = require('../support/wait');

t.test('it leaves a silent broker with nothing lost, returns without flapping, and remembers', async (t) => {
  const [first, second] = [await mosquitto(t), await mosquitto(t)];
  const got = [await subscribe(t, first.url), await subscribe(t, second.url)];
  const output = (...url) => ({ outputs: { cloud: { type: 'mqtt', url } } });
  const gateway = await embedded(t, output(first.url, second.url));
  const peers = () => gateway.get('/tidegate/peers');
  /** Lets the gateway's clock run, slowly enough for real answers to come. Gives the seconds that it took. */
  const runUntil = async (what, condition) => {
    const began = gateway.clock.now;
    await until(what, async () => (await gateway.pass(200), condition()));
    return (gateway.clock.now - began) / 1000;
  };
  const using = (index) => runUntil(`peer ${index} is in use`, async () => (await peers())[index].state === 'in use');
  let silent = false;
  gateway.running.tap.filter(({ channel, bytes }) => ({
    drop: silent && bytes && channel.remote?.port === first.port,
  }));

  gateway.emit(range(10));
  await got[0].count(10);
  await until('they are confirmed', () => gateway.counters().cloud === 10);
  silent = true;
  t.ok((await using(1)) < 30, 'even an idle link is left within 30 s');
  gateway.emit(range(10, 10));
  await runUntil('it has been probed twice', async () => (await peers())[0].failures >= 3);
  t.match(
    await peers(),
    [
      { state: 'failing', successes: 1 },
      { state: 'in use', failures: 0 },
    ],
    'TCP alone is no recovery',
  );
  silent = false;
  await using(0);
  t.equal((await peers())[0].successes, 1 + 3 + 1, 'three probes came first');

  silent = true;
  gateway.emit(range(10, 20));
  t.ok((await using(1)) < 12);
  await got[1].count(20);
  t.same([got[0].values(), got[1].values()], [range(10), range(20, 10)]);
  silent = false;
  await gateway.restart();
  t.match(
    await peers(),
    [{ state: 'failing' }, { state: 'in use' }],
    'the more trusted is tried first after a restart',
  );
  await using(0);
  t.equal((await peers())[0].successes, 5 + 6 + 1, 'after a relapse it takes six');
  t.equal(got[1].statuses.at(-1).state, 'offline');

  const { successes } = (await peers())[1];
  // The probe itself needs a slow clock, or it would time out.
  while ((await peers())[1].untriedFor < 890) await gateway.pass(2500);
  await runUntil('the standby has been probed', async () => (await peers())[1].successes > successes);

  await gateway.reload(output('mqtt://127.0.0.1:1', second.url));
  await using(1);
  await gateway.reload(output(second.url));
  t.same(
    (await peers()).map(({ name, state }) => [name, state]),
    [
      [second.url, 'in use'],
      [first.url, 'not configured'],
    ],
    'the dead one is pruned',
  );
});

t.test('peers shows them, without their passwords', async (t) => {
  const broker = await mosquitto(t);
  const gateway = await gatewayProcess(t, {
    outputs: { cloud: { type: 'mqtt', url: ['mqtt://u:SECRET@127.0.0.1:1', broker.url] } },
  });
  await gateway.logged(/connected to/);
  const { stdout } = tidegate(['console', '-c', gateway.file], { input: 'peers\nuplinks\nshow\nlog\n' });
  t.match(
    stdout,
    /cloud +mqtt:\/\/127.0.0.1:1 +failing +0 +1 +- .*\ncloud +mqtt:\S+ +in use +1 +0 +\d+ ms[^]*No uplinks/,
  );
  t.notMatch(stdout, /SECRET/);
});
