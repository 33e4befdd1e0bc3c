const { execFileSync } = require('node:child_process');
const { statSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { certificates } = require('../support/certificates');
const { serialDevice } = require('../support/device');
const { BIN, gatewayProcess, tidegate } = require('../support/gateway');
const { freePort, launch } = require('../support/resources');
const { poll, range, until } = require('../support/wait');

async function dumping(t, gateway, args, options) {
  const child = launch(t, BIN, ['dump', '-c', gateway.file, ...args], options);
  await until('the dump has begun', () => child.output.includes('Dumping'));
  return child;
}

function tshark(file, decodeAs) {
  const checks = ['ip', 'tcp'].flatMap((name) => ['-o', `${name}.check_checksum:TRUE`]);
  const decode = Object.entries(decodeAs).flatMap(([port, name]) => ['-d', `tcp.port==${port},${name}`]);
  return (filter, field = 'frame.number') =>
    execFileSync('tshark', ['-r', file, ...checks, ...decode, '-Y', filter, '-Tfields', '-e', field], {
      stdio: 'pipe',
      maxBuffer: 1e8,
    })
      .toString()
      .split('\n')
      .filter(Boolean);
}
const FAULTY = '_ws.malformed || tcp.analysis.flags || _ws.expert.severity == error';
const numbersIn = (hexes) =>
  hexes.map((hex) => JSON.parse(Buffer.from(hex, 'hex')).readings?.n).filter((n) => n !== undefined);

t.test('tshark decodes a dump that began mid-connection: MQTT in TLS and WebSocket, HTTP and serial', async (t) => {
  const { ca, server } = certificates(t);
  const [tlsPort, wsPort] = [await freePort(), await freePort()];
  const settings = () => [
    `listener ${tlsPort} 127.0.0.1`,
    `certfile ${server.cert}`,
    `keyfile ${server.key}`,
    `listener ${wsPort} 127.0.0.1`,
    'protocol websockets',
    'socket_domain ipv4',
  ];
  const [broker, device] = [await mosquitto(t, { settings, users: { u: 'SECRET' } }), serialDevice(t)];
  const login = { type: 'mqtt', username: 'u', password: 'SECRET' };
  const gateway = await gatewayProcess(t, {
    sources: { line: { type: 'serial', path: device.path, format: 'csv', columns: ['n'], settle: '0s' } },
    outputs: {
      tls: { ...login, url: `mqtts://127.0.0.1:${tlsPort}`, tls: { ca } },
      ws: { ...login, url: `ws://127.0.0.1:${wsPort}`, version: '3.1.1' },
    },
  });
  const sent = (count) => gateway.counted('Readings Sent', 2 * count);
  await gateway.send([0]);
  await sent(1);
  const file = join(gateway.folder, 'out.pcapng');
  const [saving, showing] = [await dumping(t, gateway, ['-w', file]), await dumping(t, gateway, ['tls', '--hex'])];
  await device.write('1\n2\n');
  await sent(3);
  await broker.stop();
  await broker.start();
  await gateway.post([{ asset: 'big', readings: { n: 3, text: 'x'.repeat(200_000) } }], {
    Authorization: 'Bearer SECRET',
  });
  await sent(4);
  t.same(await Promise.all([saving.end('SIGINT'), showing.end('SIGINT')]), [0, 0]);

  const webPort = new URL(gateway.web).port;
  const read = tshark(file, {
    [tlsPort]: 'mqtt',
    [wsPort]: 'mqtt',
    [webPort]: 'http',
    [new URL(gateway.api).port]: 'http',
  });
  t.same(read(FAULTY), []);
  for (const port of [tlsPort, wsPort])
    t.same(numbersIn(read(`tcp.port == ${port} && mqtt.msgtype == 3`, 'mqtt.msg')), [1, 2, 3]);
  t.same(new Set(read('mqtt.passwd', 'mqtt.passwd')), new Set(['******']));
  t.same(read(`tcp.port == ${webPort} && http.response`, 'http.response.code'), ['200']);
  t.same(read('rtacser', 'frame.interface_name'), [device.path]);
  t.same(read('frame contains "SECRET"'), []);
  t.equal(statSync(file).mode & 0o777, 0o600);

  t.match(
    showing.printed,
    /outputs.tls > 127.0.0.1:\d+ MQTT PUBLISH id=\d+ tidegate\/gw\/line \{"id":\d+.*\n {2}0000 {2}32 /,
  );
  t.match(showing.printed, /MQTT PUBACK[^]* - \S+ close: [^]*connect tls\n.*MQTT CONNECT version=5/);
  t.notMatch(showing.printed, /outputs.ws|sources\.|SECRET/);
  t.match(tidegate(['dump', '-c', gateway.file, 'tsl']), { status: 1, stderr: /Did you mean "tls"/ });
  t.match(tidegate(['dump', '-c', gateway.file, '--recent']), { status: 1, stderr: /keep: 1MB/ });
});

t.test('a reader that has stalled loses packets, and what it does get still decodes', async (t) => {
  const broker = await mosquitto(t);
  const got = await subscribe(t, broker.url);
  const gateway = await gatewayProcess(t, { outputs: { cloud: { type: 'mqtt', url: broker.url } } });
  const reader = await dumping(t, gateway, ['-w', '-', '--port', `${broker.port}`], { keepStdout: true });
  for (const from of range(3))
    await gateway.post(range(500, from * 500).map((n) => ({ asset: 'a', readings: { n, text: 'x'.repeat(4000) } })));
  await got.count(1500);
  const chunks = [];
  reader.stdout.on('data', (bytes) => chunks.push(bytes));
  await until('it flows again', async () => (await gateway.send([-1]), Buffer.concat(chunks).includes('"n":-1')));
  t.equal(await reader.end('SIGINT'), 0);
  t.match(reader.output, /[1-9]\d* lost/);
  const file = join(gateway.folder, 'out.pcapng');
  writeFileSync(file, Buffer.concat(chunks));
  const read = tshark(file, { [broker.port]: 'mqtt' });
  t.same(read('_ws.malformed || !mqtt && tcp.len > 0'), []);
  t.ok(read('mqtt.msgtype == 3').length < 1500);
});

t.test(
  'the moments before a disconnect can be saved afterwards; a connection within the gateway is in it once',
  async (t) => {
    const [broker, port] = [await mosquitto(t), await freePort()];
    const outputs = { cloud: { type: 'mqtt', url: broker.url }, own: { type: 'mqtt', url: 'embedded', listen: port } };
    const gateway = await gatewayProcess(t, { dump: { keep: '64kB' }, outputs });
    await gateway.send([1, 2]);
    await poll('they are sent', () =>
      /cloud +2\n[^]*own +2\n/.test(tidegate(['console', '-c', gateway.file, 'statistics']).stdout),
    );
    await broker.stop();
    await gateway.logged(/outputs.cloud: .*Trying again/);
    await gateway.send(range(500, 3));
    await gateway.counted('own', 502);
    const file = join(gateway.folder, 'out.pcapng');
    t.equal(tidegate(['dump', '-c', gateway.file, '--disconnect', '-w', file]).status, 0);
    const read = tshark(file, { [broker.port]: 'mqtt', [port]: 'mqtt' });
    t.same(read(FAULTY), []);
    for (const each of [broker.port, port])
      t.same(numbersIn(read(`tcp.port == ${each} && mqtt.msgtype == 3`, 'mqtt.msg')), [1, 2]);
    t.match(tidegate(['console', '-c', gateway.file, 'dump cloud disconnect']).stdout, /"n":2[^]*close: .*\n$/);
    t.notMatch(tidegate(['dump', '-c', gateway.file, '--recent']).stdout, /"n":2\}/);
  },
);

t.test('a listener lets in only the addresses that it allows', async (t) => {
  const port = await freePort();
  const gateway = await gatewayProcess(t, {
    sources: { picky: { type: 'http', listen: port, allow: ['127.0.0.4/31', 'fd00::/8'] } },
  });
  const from = (localAddress) =>
    new Promise((resolve) =>
      require('node:http')
        .request(
          { port, host: '127.0.0.1', localAddress, method: 'POST', path: '/sensor-reading', agent: false },
          (response) => resolve(response.resume().statusCode),
        )
        .on('error', () => resolve('reset'))
        .end('[]'),
    );
  t.same([await from('127.0.0.5'), await from('127.0.0.6'), await gateway.send([1])], [200, 'reset', 200]);
  await gateway.logged(/refused a connection from "127.0.0.6"/);
});
