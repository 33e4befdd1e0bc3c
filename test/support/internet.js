const { mkdirSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { remoteKey } = require('../../dist');
const { BIN } = require('./gateway');
const { namespace } = require('./namespaces');
const { temporaryFolder } = require('./resources');
const { until } = require('./wait');

const SERVER = '10.99.0.1';

/** Answers each connection with all that it gets (port 7), or with the SHA-256 of that (port 9). */
const SERVICES = `
  const net = require('net');
  net.createServer({ allowHalfOpen: true, noDelay: true }, (s) => s.on('error', () => {}).pipe(s)).listen(7, '127.0.0.1');
  net.createServer({ allowHalfOpen: true }, (s) => {
    const hash = crypto.createHash('sha256');
    s.on('error', () => {}).on('data', (bytes) => hash.update(bytes)).on('end', () => s.end(hash.digest('hex')));
  }).listen(9, '127.0.0.1', () => console.log('up'));`;

/** A gateway and a laptop, each behind a NAT of its own, with Mosquitto and coturn between them. It needs root. */
async function internet(t) {
  const folder = temporaryFolder(t);
  const file = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
  const middle = namespace(t);
  middle.run(`ip address add ${SERVER}/32 dev lo`);
  middle.run('sysctl -qw net.ipv4.ip_forward=1');
  const sides = {};
  for (const [name, number] of [
    ['pump', 1],
    ['laptop', 2],
  ]) {
    const [router, host, wan] = [namespace(t), namespace(t), `wan${number}`];
    router.cable(middle, wan, `10.99.${number}`);
    host.cable(router, 'lan', `192.168.${number}`);
    router.run(`ip route add default via 10.99.${number}.1`);
    router.run('sysctl -qw net.ipv4.ip_forward=1');
    host.run(`ip route add default via 192.168.${number}.1`);
    const dataDir = join(folder, name);
    mkdirSync(dataDir);
    sides[name] = { ...host, router, wan, dataDir, key: await remoteKey(dataDir) };
  }
  const { pump, laptop } = sides;

  const world = {
    pump,
    laptop,
    middle,
    /** A symmetric NAT picks a new port for each destination. Like any real router, neither answers strangers. */
    setNats(kind) {
      for (const { router, wan } of [pump, laptop]) {
        const rules = `flush ruleset
          table ip gate {
            chain out { type nat hook postrouting priority srcnat; oifname ${wan} masquerade ${kind === 'symmetric' ? 'fully-random' : ''}; }
            chain own { type filter hook input priority 0; iifname ${wan} drop; }
            chain through { type filter hook forward priority 0; iifname ${wan} ct state new drop; }
          }`;
        router.run(`nft -f ${file('nat.nft', rules)}`);
      }
    },
    /** Loses every UDP packet between the two NATs, or none. */
    cutDirect(cut) {
      const rules = 'table ip cut { chain through { type filter hook forward priority 0; meta l4proto udp drop; }; }';
      middle.run(`nft -f ${file('cut.nft', `flush ruleset\n${cut ? rules : ''}\n`)}`);
    },
    async startBroker() {
      const config = file('mosquitto.conf', `user root\nallow_anonymous true\nlistener 1883 ${SERVER}\n`);
      world.broker = middle.launch(t, 'mosquitto', ['-c', config]);
      await until('Mosquitto listens', () => world.broker.output.includes('running'));
    },
    /** Bytes that the broker has been sent on the connections that are open. */
    brokerBytes: () =>
      [...middle.run('ss -tin sport = :1883').matchAll(/bytes_received:(\d+)/g)].reduce((sum, [, n]) => sum + +n, 0),
    /** Runs the program on the laptop. */
    call: (owner, command, args, options) => laptop.launch(owner, BIN, [command, '-c', laptop.file, ...args], options),
    /** Starts the gateway, and writes the laptop's file. */
    async start(more = {}) {
      const remote = { broker: `mqtt://${SERVER}`, domain: 'plant', stun: SERVER };
      const services = { api: 'api', console: 'console', echo: '127.0.0.1:7', hash: '127.0.0.1:9' };
      const settings = (name, rest) => JSON.stringify({ name, dataDir: sides[name].dataDir, ...rest });
      laptop.file = file('laptop.yaml', settings('laptop', { remote: { ...remote, peers: { pump: pump.key } } }));
      pump.file = file(
        'pump.yaml',
        settings('pump', { ...more, remote: { ...remote, peers: { laptop: laptop.key }, services } }),
      );
      world.gateway = pump.launch(t, BIN, ['run', '-c', pump.file]);
      await until('the gateway is online', () => world.gateway.output.includes('online as'));
    },
  };
  world.setNats('ordinary');
  const flags = `-n --stun-only --no-cli --no-tls --no-dtls --no-tcp -L ${SERVER} -l stdout`.split(' ');
  middle.launch(t, 'turnserver', [...flags, '--pidfile', join(folder, 'pid'), '--userdb', join(folder, 'db')]);
  const services = pump.launch(t, process.execPath, ['-e', SERVICES]);
  await world.startBroker();
  await until('coturn and the services listen', () => services.printed && middle.run('ss -uln').includes(':3478'));
  return world;
}

module.exports = { internet, SERVER };
