const { spawnSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { Store } = require('../../dist/buffer/store');
const { Gateway } = require('../../dist/gateway/gateway');
const { Runtime } = require('../../dist/gateway/runtime');
const { Systemd } = require('../../dist/gateway/systemd');
const { ManualClock } = require('../support/clock');
const { configure } = require('../support/configure');
const { gatewayProcess, ROOT } = require('../support/gateway');
const { freePort, launch, temporaryFolder } = require('../support/resources');
const { until } = require('../support/wait');

async function notifySocket(t) {
  const path = join(temporaryFolder(t), 'notify');
  const socat = launch(t, 'socat', ['-u', `UNIX-RECV:${path}`, '-']);
  await until('socat listens', () => existsSync(path));
  return { path, socat, told: (pattern) => until(`systemd is told ${pattern}`, () => pattern.test(socat.printed)) };
}

t.test('systemd hears of readiness, status, reloads and the stop, and is fed through an outage', async (t) => {
  const { path, socat, told } = await notifySocket(t);
  const outputs = { cloud: { type: 'mqtt', url: `mqtt://127.0.0.1:${await freePort()}` } };
  const gateway = await gatewayProcess(t, { outputs }, { env: { NOTIFY_SOCKET: path, WATCHDOG_USEC: '400000' } });
  await gateway.send([1, 2]);
  await told(/WATCHDOG=1\nSTATUS=amber: 1 of 1 sources and 0 of 1 outputs up, 2 readings to send/);
  await gateway.reload({ name: ['bad'] });
  await told(/RELOADING=1\nMONOTONIC_USEC=\d+\n[^]*READY=1\nSTATUS=amber.*; .*name: expected one value/);
  t.equal(await gateway.stop(), 0);
  await told(/STOPPING=1/);
  t.match(socat.printed, /^READY=1\n/);
});

t.test('the watchdog starves while a commit hangs', async (t) => {
  const { path, socat, told } = await notifySocket(t);
  const clock = new ManualClock();
  const runtime = new Runtime(clock, () => {});
  const configuration = await configure({ dataDir: temporaryFolder(t), sources: { board: { type: 'system' } } });
  const gateway = await Gateway.start(configuration, runtime, []);
  let release;
  const { commit } = Store.prototype;
  Store.prototype.commit = function (...args) {
    Store.prototype.commit = commit;
    return new Promise((resolve) => (release = resolve)).then(() => commit.apply(this, args));
  };
  clock.advance(1000);
  await until('the commit has begun', () => release);
  clock.advance(110_000);
  process.env.WATCHDOG_USEC = '90000000';
  const systemd = new Systemd({ gateway, runtime }, path);
  systemd.started();
  clock.advance(20_000);
  systemd.stopping();
  await told(/STOPPING=1/);
  t.same(
    socat.printed.match(/(WATCHDOG=1\n)?STATUS/g).map((text) => text !== 'STATUS'),
    [false, true, true, false, false, false],
  );
  release();
  await until('it has ended', () => gateway.stall === undefined);
  await gateway.stop();
});

t.test('the unit is hardened to 2.5 or better', async (t) => {
  const args = ['security', '--offline=true', '--threshold=25', join(ROOT, 'systemd/tidegate.service')];
  t.match(spawnSync('systemd-analyze', args, { encoding: 'utf8' }), { status: 0, stdout: /exposure level/ });
});
