const { once } = require('node:events');
const net = require('node:net');
const mqtt = require('mqtt');
const packets = require('mqtt-packet');
const t = require('tap');
const { drivers } = require('../../dist/hardware/gpio/driver');
const { mosquitto } = require('../support/broker');
const { gatewayProcess, tidegate } = require('../support/gateway');
const { datapoints, live } = require('../support/live');
const { from, modbusDevice } = require('../support/modbus');
const { NAMESPACE, plc: opcuaServer, ua } = require('../support/opcua');
const { range, until } = require('../support/wait');

const registers = [
  { name: 'setpoint', address: 0, type: 'int16', scale: 0.1 },
  { name: 'limit', address: 1, type: 'float32', order: 'CDAB' },
  { name: 'mode', address: 3, type: 'string', length: 2 },
  { name: 'valve', address: 0, table: 'coil' },
  { name: 'absent', address: 99, read: false },
];
const targets = {
  setpoint: { source: 'plc', register: 'setpoint', min: -10, max: 50 },
  limit: { source: 'plc', register: 'limit', min: 0, max: 400 },
  mode: { source: 'plc', register: 'mode', values: ['auto', 'off'] },
  valve: { source: 'plc', register: 'valve' },
  absent: { source: 'plc', register: 'absent', values: [1] },
};

t.test('write-back', async (t) => {
  const device = await modbusDevice(t, { 1: { holding: from(0, [0, 0, 0, 0, 0]), coil: from(0, [0]) } });
  const plc = { type: 'modbus', url: device.url, every: '20ms', timeout: '5s', registers };

  await t.test('by MQTT', async (t) => {
    const levels = [];
    drivers.chardev = async () => ({
      chips: () => [{ name: 'gpiochip0', label: 'fake', lines: 32 }],
      output: (_, __, initial) => (levels.push(initial), (level) => levels.push(level)),
    });
    const broker = await mosquitto(t, { persistent: false });
    const client = await mqtt.connectAsync(broker.url, { reconnectPeriod: 0 });
    t.teardown(() => client.endAsync(true));
    const replies = [];
    client.on('message', (_, payload) => replies.push(JSON.parse(payload)));
    await client.subscribeAsync('tidegate/gw/command/reply');
    let ids = 0;
    const order = (target, value, more) => ({ id: ++ids, target, value, timestamp: new Date().toISOString(), ...more });
    const publish = (command, options) =>
      client.publishAsync('tidegate/gw/command', JSON.stringify(command), { qos: 1, ...options });
    const outcome = async (command, options) => {
      const before = replies.length;
      await publish(command, options);
      const reply = await until('the reply comes', () => replies[before]);
      return reply.id === command.id && (reply.ok || reply.error);
    };

    await publish(order('relay', true), { retain: true });
    const writeBack = { broker: broker.url, maxAge: '30s', targets: { ...targets, relay: { pin: 4 } } };
    const settings = { name: 'gw', sources: { plc }, outputs: { up: { type: 'memory' } }, writeBack };
    const gateway = await live(t, settings);
    t.match(await until('the retained one is answered', () => replies[0]), { ok: false, error: /retained/ });
    t.match(await outcome(order('relay', true), { retain: true }), /retained/, 'also while connected');
    t.match(await outcome(order('relay', true, { timestamp: Date.now() - 31_000 })), /stale/);
    t.match(await outcome(order('relay', true, { timestamp: Date.now() + 60_000 })), /stale/);
    t.match(await outcome(order('relay', true, { timestamp: undefined })), /expected .*timestamp/);
    t.match(await outcome(order('relay', 1)), /must be true or false/);
    t.match(await outcome(order('rely', true)), /no such target. Did you mean "relay"/);
    t.same(levels, [false], 'none of those was carried out');
    const twice = order('relay', true);
    t.same([await outcome(twice), await outcome(twice)], [true, 'it is a repeat']);
    t.match(await outcome(order('relay', false, { timestamp: Date.now() - 25_000 })), /later command has come first/);
    t.same(levels, [false, true]);

    for (const value of [50.1, -10.1, '5', null, true])
      t.match(await outcome(order('setpoint', value)), /must be -10 to 50/, `${value}`);
    t.match(await outcome(order('setpoint', 1.25)), /does not fit the type int16 at this scale/);
    t.match(await outcome(order('mode', 'on')), /must be "auto" or "off"/);
    t.match(await outcome(order('absent', 1)), /illegal data address/);
    const wanted = { setpoint: -2.5, limit: 230.5, mode: 'auto', valve: true };
    for (const [target, value] of Object.entries(wanted)) t.equal(await outcome(order(target, value)), true, target);
    const latest = () => datapoints(gateway.upstream('up').readings.at(-1));
    await until('it is read back', () => latest().valve);
    t.same(latest(), wanted);

    await gateway.reload({ ...settings, sources: { plc: { ...plc, writeMultiple: true } } });
    await Promise.all([...range(10).map((n) => publish(order('setpoint', n))), publish(order('valve', false))]);
    await until('the last stands', () => latest().setpoint === 9 && !latest().valve);
    t.equal(
      gateway.log.filter((line) => /^set "setpoint" to \d for an MQTT command/.test(line)).length,
      10,
      'each is logged',
    );
    await gateway.reload({ ...settings, sources: { plc: { ...plc, enabled: false } } });
    t.match(await outcome(order('valve', true)), /switched off/);
    await gateway.stop();
    t.same(levels, [false, true, false], 'the pin is made safe');
  });

  await t.test('by the console, and not at all by default', async (t) => {
    const gateway = await gatewayProcess(t, { sources: { plc }, writeBack: { targets } });
    const typed = (input) => tidegate(['console', '-c', gateway.file], { input });
    const { status, stdout, stderr } = typed('set\nset valve on\nset mode off\nset setpoint 51\n');
    t.match(stdout, /setpoint +-10 to 50\n[^]*valve is set to on.\nmode is set to off./);
    t.same([status, stderr], [1, 'the value must be -10 to 50\n']);
    await gateway.logged(/writeBack: set "valve" to true for the console/);
    await gateway.reload({ sources: { plc } });
    t.match(typed('set valve on').stderr, /Nothing may be set/);
  });
});

/** A server on loopback, which hands each socket to `serve`. Gives its port. */
async function scripted(t, serve) {
  const server = net.createServer((socket) => serve(socket.on('error', () => {}).unref()));
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  t.teardown(() => void server.close());
  return server.address().port;
}

/** A gateway with this one source. Gives a function that sets a target by MQTT, and gives true or the error. */
async function commanding(t, sources, targets) {
  const { url } = await mosquitto(t, { persistent: false });
  const client = await mqtt.connectAsync(url, { reconnectPeriod: 0 });
  t.teardown(() => client.endAsync(true));
  await client.subscribeAsync('set/reply');
  const gateway = await live(t, { sources, writeBack: { broker: url, topic: 'set', targets } });
  await until('it takes commands', () => gateway.log.includes('taking commands on set'));
  await until('the source is up', () => gateway.running.status().sources[0].health === 'up');
  return async (target, value) => {
    client.publish('set', JSON.stringify({ target, value, timestamp: Date.now() }));
    const reply = JSON.parse((await once(client, 'message'))[1]);
    return reply.ok || reply.error;
  };
}

t.test('a command that comes along with the CONNACK is answered', async (t) => {
  const early = [
    { cmd: 'connack', returnCode: 0 },
    { cmd: 'publish', topic: 'x', payload: '{}' },
  ];
  let heard = '';
  const port = await scripted(t, (socket) => {
    socket.once('data', () => socket.write(Buffer.concat(early.map((packet) => packets.generate(packet)))));
    socket.on('data', (bytes) => (heard += bytes));
  });
  await live(t, { writeBack: { broker: `mqtt://127.0.0.1:${port}`, version: '3.1.1', targets: {} } });
  t.ok(await until('the reply comes', () => heard.includes('"ok":false')));
});

t.test('a write that the device hangs up on may have been carried out', async (t) => {
  const port = await scripted(t, (socket) => socket.on('data', () => socket.end()));
  const plc = { type: 'modbus', url: `tcp://127.0.0.1:${port}`, registers: [registers.at(-1)] };
  const set = await commanding(t, { plc }, { absent: targets.absent });
  t.match(await set('absent', 1), /may have been carried out/);
});

t.test('an OPC UA node is written in its own type', async (t) => {
  const { url, nodes } = await opcuaServer(t, ({ object, variable }) => {
    const line = object('Line');
    return {
      speed: variable(line, 'speed', 'Int16', 0),
      mode: variable(line, 'mode', 'String', 'auto'),
      run: variable(line, 'run', 'Boolean', false),
      locked: Object.assign(variable(line, 'locked', 'Double', 0), { accessLevel: 1, userAccessLevel: 1 }),
      clamped: variable(line, 'clamped', 'Double', 0),
    };
  });
  nodes.clamped.writeValue = (_, __, ___, done) => done(null, ua.StatusCodes.GoodClamped);
  const at = (name, bounds) => ({ source: 'line', node: `nsu=${NAMESPACE};s=Line${name}`, ...bounds });
  const bounds = { min: -10, max: 1e6 };
  const set = await commanding(
    t,
    { line: { type: 'opcua', url, securityMode: 'None', subscriptions: at('').node } },
    {
      ...{ speed: at('.speed', bounds), mode: at('.mode', { values: ['manual'] }), run: at('.run') },
      ...{ locked: at('.locked', bounds), clamped: at('.clamped', bounds), absent: at('.absent'), object: at('') },
    },
  );
  for (const [name, value] of Object.entries({ speed: -7, mode: 'manual', run: true }))
    t.same([await set(name, value), nodes[name].readValue().value.value], [true, value], name);
  for (const value of [1.5, 40_000]) t.match(await set('speed', value), /does not fit the type Int16/);
  t.match(await set('locked', 1), /answered BadNotWritable$/);
  t.match(await set('clamped', 1), /answered GoodClamped/);
  for (const name of ['absent', 'object']) t.match(await set(name, true), /has no variable/);
});
