const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { certificates } = require('../support/certificates');
const { serialDevice } = require('../support/device');
const { BIN, tidegate } = require('../support/gateway');
const { namespace } = require('../support/namespaces');
const { needsRoot, temporaryFolder } = require('../support/resources');
const { poll, range, until } = require('../support/wait');

const SERVER = '10.9.0.1';

/** A site with a wire and a modem, each to the other namespace, where a broker listens. The routes prefer the wire. */
async function site(t) {
  const [folder, device, near, far] = [temporaryFolder(t), serialDevice(t), namespace(t), namespace(t)];
  far.run(`ip address add ${SERVER}/32 dev lo`);
  const plug = (name, subnet, metric) => {
    near.cable(far, name, subnet);
    near.run(`ip route add default via ${subnet}.1 dev ${name} metric ${metric}`);
  };
  plug('eth0', '10.9.1', 100);
  const config = join(folder, 'mosquitto.conf');
  writeFileSync(config, 'listener 1883\nallow_anonymous true\nmax_queued_messages 0\nlog_type all\n');
  const broker = far.launch(t, 'mosquitto', ['-c', config]);
  await until('Mosquitto runs', () => broker.output.includes('running'));
  const subscriber = far.launch(t, 'mosquitto_sub', ['-t', 'tidegate/gw/line']);
  await until('there is a subscriber', () => broker.output.includes('SUBACK'));
  const file = join(folder, 'tidegate.yaml');
  const request = (path, body) => {
    return JSON.parse(
      near.run(`curl -sS --noproxy * ${body ? `-H Content-Type:text/plain -d ${body} ` : ''}http://127.0.0.1:${path}`),
    );
  };
  const self = {
    near,
    far,
    folder,
    dial: () => plug('ppp0', '10.9.2', 200),
    values: () => Array.from(subscriber.printed.matchAll(/"n":(\d+)\}/g), ([, n]) => Number(n)),
    arrives: (n) => until(`${n} has come`, () => self.values().includes(n), 60_000),
    write: (count, from) => device.write(`${range(count, from).join('\n')}\n`),
    ask: (command) => tidegate(['console', '-c', file, command]).stdout,
    says: (command, pattern) => poll(`${command} says ${pattern}`, () => pattern.test(self.ask(command)), 60_000),
    uplinks: () => request('8081/tidegate/uplinks'),
    /** Returns once they are on the card. */
    store(count, from) {
      const body = JSON.stringify(range(count, from).map((n) => ({ asset: 'line', readings: { n } })));
      request('6683/sensor-reading', body);
    },
    async start(settings) {
      const sources = {
        line: { type: 'serial', path: device.path, format: 'csv', columns: ['n'], settle: '0s' },
        web: { type: 'http' },
      };
      if (settings) writeFileSync(file, JSON.stringify({ name: 'gw', dataDir: 'data', sources, ...settings }));
      // With no privilege at all, as under systemd.
      self.gateway = near.launch(t, 'setpriv', ['--bounding-set=-all', '--inh-caps=-all', BIN, 'run', '-c', file]);
      await self.logged(/api: listening/);
    },
    logged: (pattern) => until(`${pattern} is logged`, () => pattern.test(self.gateway.output), 60_000),
  };
  return self;
}

const cloud = (more) => ({ cloud: { type: 'mqtt', url: `mqtt://${SERVER}`, ...more } });
const sorted = (values) => [...new Set(values)].sort((a, b) => a - b);
const options = () => ({ ...needsRoot, timeout: 120_000 });
t.jobs = 5;

t.test(
  'live readings take the modem while the backlog waits for the wire, also through a crash',
  options(),
  async (t) => {
    const s = await site(t);
    const wireBefore = s.near.bytes('eth0');
    const uplinks = { wired: { interface: 'eth0', default: true }, modem: { interface: 'ppp0', metered: true } };
    await s.start({ uplinks, outputs: cloud({ backlog: 'live-first' }) });
    await s.write(100, 0);
    await s.says('outputs', /cloud +mqtt +up +100 +0/);
    t.match(s.ask('uplinks'), /modem +ppp0 +down[^]*outputs.cloud chose wired: it is the default/);

    s.far.run('ip link set eth0 down');
    await s.logged(/no uplink can be used: wired is down, modem is down/);
    await s.write(5000, 100);
    await s.says('outputs', / 5000\n/);
    s.dial();
    await s.write(10, 5100);
    await s.arrives(5109);
    await s.says('outputs', /up +2\d\d +49\d\d\n/);
    t.match(s.ask('uplinks'), /outputs.cloud chose modem: .*wired is down/);
    const live = s.values().slice(100);
    t.same(live, range(live.length, 5110 - live.length), 'only the newest have gone');

    s.gateway.kill('SIGTERM');
    await s.gateway.ended;
    await s.start();
    await s.write(10, 5110);
    await s.arrives(5119);
    t.equal(s.values().length, 100 + live.length + 10, 'what went ahead is remembered');
    s.near.run('ip link set ppp0 down');
    await s.says('uplinks', /ppp0 +down/);
    s.store(10, 5120);
    await s.gateway.end('SIGKILL');
    s.near.run('ip link set ppp0 up');
    s.near.run('ip route add default via 10.9.2.1 dev ppp0 metric 200');
    await s.start();
    await s.arrives(5129);
    t.notOk(s.values().includes(100));

    s.far.run('ip link set eth0 up');
    await s.says('outputs', /up +\d+ +0\n/);
    await until('all have come', () => sorted(s.values()).length === 5130);
    t.same(sorted(s.values()), range(5130));
    t.match(s.gateway.output, /moving, as the uplink wired works again/);
    const counts = () => [s.uplinks(), s.near.bytes('eth0') - wireBefore, s.near.bytes('ppp0')];
    const [[wired, modem], wire, ppp] = await poll('the counts have settled', () => {
      const all = counts();
      return Math.abs(all[0][0].used - all[1]) < 500 && Math.abs(all[0][1].used - all[2]) < 500 && all;
    });
    t.ok(Math.abs(wired.own / wire - 1) < 0.1, `our own count for the wire is ${wired.own} of ${wire}`);
    t.ok(Math.abs(modem.own / ppp - 1) < 0.2, `and for the modem ${modem.own} of ${ppp}`);
    t.ok(ppp < wire / 10);
  },
);

t.test(
  'a wire that is up but leads nowhere is left, and the allowance is kept across a restart',
  options(),
  async (t) => {
    const s = await site(t);
    s.dial();
    const uplinks = { wired: 'eth0', modem: { prefix: '10.9.2.0/24', allowance: '200kB' } };
    await s.start({ uplinks, policy: 'intents', outputs: cloud({ timeout: '4s', batch: 50 }) });
    await s.write(1, 0);
    await s.arrives(0);
    for (const rule of [
      'table inet cut',
      'chain inet cut in {type filter hook input priority 0;}',
      'rule inet cut in iifname eth0 drop',
    ])
      s.far.run(`nft add ${rule}`);
    await s.write(1, 1);
    await s.arrives(1);
    t.match(s.ask('uplinks'), /chose modem: wired did not get through/, 'the socket is bound, against the routes');

    await s.write(10_000, 2);
    await s.logged(/modem has used up its allowance/);
    await s.says('sources', / 10002 /);
    await s.gateway.end();
    await s.start();
    await s.says('uplinks', /modem +ppp0 +used up/);
    const used = s.near.bytes('ppp0');
    t.ok(used > 100e3 && used <= 200e3, `${used} bytes`);
    s.far.run('nft flush ruleset');
    await s.arrives(10_001);
    t.same(sorted(s.values()), range(10_002));
  },
);

t.test("HTTP takes turns over a socket set, and a user's policy is obeyed until it throws", options(), async (t) => {
  const s = await site(t);
  s.dial();
  const script = `http.createServer((q, a) => q.resume().on('end', () => a.end(console.log(q.socket.remoteAddress, q.socket.remotePort)))).listen(80, '${SERVER}', () => console.error('up'))`;
  const server = s.far.launch(t, process.execPath, ['-e', script]);
  await until('it listens', () => server.output);
  const settings = {
    uplinks: { wired: 'eth0', modem: 'ppp0' },
    outputs: { north: { type: 'http', url: `http://${SERVER}`, batch: 1 } },
  };
  const clientsOf = async (policy, count) => {
    server.printed = '';
    await s.start({ ...settings, policy });
    await s.write(count, 0);
    await until('all have come', () => server.printed.split('\n').length > count);
    await s.gateway.end();
    return server.printed.trimEnd().split('\n');
  };
  const turns = await clientsOf('round-robin', 6);
  t.same(
    turns,
    [0, 1, 0, 1, 0, 1].map((index) => turns[index]),
    'two connections serve all',
  );
  t.same(
    turns
      .slice(0, 2)
      .map((it) => it.split(' ')[0])
      .sort(),
    ['10.9.1.2', '10.9.2.2'],
  );
  writeFileSync(
    join(s.folder, 'own.js'),
    'module.exports = ({ turn }) => ({ uplinks: [turn < 2 ? "modem" : "typo"], reason: "mine" })',
  );
  t.match(await clientsOf('./own.js', 2), [/^10.9.2.2/, /^10.9.1.2/]);
  t.match(s.gateway.output, /the policy failed, so the default one chose: there is no uplink "typo"/);
});

t.test(
  'a firewall that refuses, or a link that passes only small packets, is left for the modem',
  options(),
  async (t) => {
    const s = await site(t);
    s.dial();
    const { ca, server } = certificates(t);
    const config = join(s.folder, 'tls.conf');
    writeFileSync(
      config,
      `user root\nlistener 8883\nallow_anonymous true\ncertfile ${server.cert}\nkeyfile ${server.key}\n`,
    );
    s.far.launch(t, 'mosquitto', ['-c', config]);
    for (const rule of [
      'table inet cut',
      'chain inet cut in {type filter hook input priority 0;}',
      'rule inet cut in iifname eth0 tcp dport 1883 reject with tcp reset',
      'rule inet cut in iifname eth0 meta length gt 200 drop',
    ])
      s.far.run(`nft add ${rule}`);
    const secure = { type: 'mqtt', url: `mqtts://${SERVER}`, timeout: '2s', tls: { ca, serverName: 'localhost' } };
    await s.start({ uplinks: { wired: 'eth0', modem: 'ppp0' }, outputs: { ...cloud(), secure } });
    for (const name of ['cloud', 'secure'])
      await t.resolves(s.says('uplinks', new RegExp(`${name} chose modem: wired did not`)));
  },
);

t.test(
  'live-first takes an unmetered uplink whatever the policy, and an async policy is only a mistake',
  options(),
  async (t) => {
    const s = await site(t);
    s.dial();
    writeFileSync(join(s.folder, 'own.js'), 'module.exports = async () => { throw new Error("oops") }');
    const uplinks = { modem: { interface: 'ppp0', metered: true, default: true }, wired: 'eth0' };
    await s.start({ uplinks, policy: './own.js', outputs: cloud({ backlog: 'live-first' }) });
    await s.says('uplinks', /chose wired: a backlog may go by it/);
    t.match(s.gateway.output, /cannot be async/);
  },
);
