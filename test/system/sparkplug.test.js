// Tests are named by the assertion ids of the Sparkplug 3.0 specification. Eclipse Tahu's library reads the payloads.
const fc = require('fast-check');
const mqtt = require('mqtt');
const packets = require('mqtt-packet');
const tahu = require('sparkplug-payload').get('spBv1.0');
const { org } = require('sparkplug-payload/lib/sparkplugPayloadProto');
const t = require('tap');
const { DataBuffer, Reading } = require('../../dist');
const { Devices } = require('../../dist/outputs/sparkplug/devices');
const { asksForRebirth, encodeMetric, encodePayload, typeFor } = require('../../dist/outputs/sparkplug/payload');
const { mosquitto } = require('../support/broker');
const { live } = require('../support/live');
const { freePort } = require('../support/resources');
const { link } = require('../support/upstreams');
const { holds, same } = require('../support/values');
const { range, until } = require('../support/wait');

const REBIRTH = 'Node Control/Rebirth';
const rebirthRequest = (value = true) =>
  Buffer.from(tahu.encodePayload({ timestamp: 1, metrics: [{ name: REBIRTH, type: 'Boolean', value }] }));
const valuesOf = ({ metrics }) => Object.fromEntries(metrics.map(({ name, value }) => [name, value]));
let groups = 0;

/** A host application that watches one group, and an edge node named `edge` in it. */
async function site(t, broker, { sparkplug, ...output } = {}) {
  const group = `group${groups++}`;
  const client = await mqtt.connectAsync(broker.url, { protocolVersion: 5, reconnectPeriod: 0 });
  t.teardown(() => client.endAsync(true));
  const seen = [];
  client.on('message', (topic, payload, { qos, retain }) => {
    const [, , verb, , device] = topic.split('/');
    const decoded = verb === 'NCMD' ? undefined : tahu.decodePayload(payload);
    if (decoded)
      seen.push({ topic, verb, device, qos, retain, metrics: [], ...decoded, seq: decoded.seq && Number(decoded.seq) });
  });
  await client.subscribeAsync(`spBv1.0/${group}/#`, { qos: 1, rap: true });
  const outputs = {
    out: { type: 'mqtt', url: broker.url, format: 'sparkplug', sparkplug: { group, ...sparkplug }, ...output },
  };
  const gateway = await live(t, { name: 'edge', outputs });
  const of = (verb) => seen.filter((message) => message.verb === verb);
  return {
    ...{ gateway, group, seen, of, outputs },
    count: (verb, count) => until(`${count} ${verb}`, () => of(verb).length >= count),
    verbs: () => seen.map(({ verb }) => verb).join(' '),
    bdSeqs: (verb) => of(verb).map((message) => Number(valuesOf(message).bdSeq)),
    output: () => gateway.running.status().outputs[0],
    command: (payload) => client.publishAsync(`spBv1.0/${group}/NCMD/edge`, payload),
    state: (online, timestamp) =>
      client.publishAsync(`spBv1.0/STATE/${group}`, JSON.stringify({ online, timestamp }), { qos: 1, retain: true }),
  };
}

t.test('payloads-metric-datatype-value', async (t) => {
  const encoded = (value) =>
    encodePayload(0, [encodeMetric({ name: 'é', type: typeFor(value), value, timestamp: 1_700_000_000_123_456 })], 0);
  const decoded = (value) => tahu.decodePayload(encoded(value)).metrics[0];
  // The library's upper layer knows no arrays, and leaves the sign of a long to its caller.
  const fields = (value) => org.eclipse.tahu.protobuf.Payload.decode(encoded(value)).metrics[0];
  holds(t, 'integers, negative ones too', [fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n)], (value) => {
    const [{ type }, { longValue }] = [decoded(value), fields(value)];
    same(
      [type, `${type === 'Int64' ? longValue.toSigned() : longValue}`],
      [value < 2n ** 63n ? 'Int64' : 'UInt64', `${value}`],
    );
  });
  holds(
    t,
    'numbers, booleans and text',
    [fc.oneof(fc.double({ noNaN: true }), fc.integer(), fc.boolean(), fc.string({ unit: 'grapheme' }))],
    (value) => same(decoded(value).value, value),
  );
  t.match(decoded(NaN), { name: 'é', type: 'Double', value: null });
  t.equal(Number(decoded(1).timestamp), 1_700_000_000_123);
  const { datatype, bytesValue } = fields(Float64Array.of(1.5, -2));
  t.same([datatype, Buffer.from(bytesValue).toString('hex')], [31, '000000000000f83f00000000000000c0']);
  t.same([...decoded(new DataBuffer(1, Buffer.of(7, 8))).value], [7, 8]);
  t.equal(decoded(new Map([['a', 1]])).value, '{"a":1}');
  t.same([typeFor(-5, 'Int64'), typeFor(-5, 'UInt64'), typeFor(0.5, 'Int64')], ['Int64', 'Int64', 'Double']);
  t.same([asksForRebirth(rebirthRequest()), asksForRebirth(rebirthRequest(false))], [true, false]);
  holds(
    t,
    'a command that is cut short or is noise asks for nothing',
    [fc.uint8Array(), fc.nat(rebirthRequest().length - 1)],
    (noise, cut) =>
      same([asksForRebirth(Buffer.from(noise)), asksForRebirth(rebirthRequest().subarray(0, cut))], [false, false]),
  );
});

t.test('operational-behavior-data-publish-dbirth-values, when a backlog follows live readings', async (t) => {
  const devices = new Devices();
  const device = devices.of('pump');
  for (const id of [9, 1]) {
    const reading = Object.assign(Reading.of('pump', [['n', id]], 0), { id });
    devices.declare(device, reading, true);
    devices.update(device, reading, id < 9);
  }
  t.match(devices.birthMetrics(device), [{ value: 9 }]);
});

t.test('an edge node', async (t) => {
  const broker = await mosquitto(t, { persistent: false });

  await t.test('a session', async (t) => {
    const { gateway, group, seen, of, count, verbs, bdSeqs, command } = await site(t, broker);
    await count('NBIRTH', 1);
    gateway.emit(range(300), 'a/+pump');
    await count('DDATA', 300);
    t.match(
      seen[0],
      { topic: `spBv1.0/${group}/NBIRTH/edge`, qos: 0, retain: false },
      'topics-nbirth-topic, topics-nbirth-mqtt',
    );
    t.match(
      seen[0].metrics,
      [
        { name: 'bdSeq', type: 'Int64' },
        { name: REBIRTH, type: 'Boolean', value: false },
      ],
      'topics-nbirth-bdseq-included, topics-nbirth-rebirth-metric',
    );
    t.match(
      seen[1],
      { topic: `spBv1.0/${group}/DBIRTH/edge/a__pump`, metrics: [{ name: 'n', type: 'Double', value: 0 }] },
      'topics-dbirth-metrics, topic-structure-namespace-valid-device-id',
    );
    t.same(
      seen.map(({ seq }) => seq),
      range(302).map((n) => n % 256),
      'topics-nbirth-seq-num, payloads-sequence-num-incrementing',
    );
    t.ok(
      seen.every(({ qos, retain }) => qos === 0 && !retain),
      'topics-dbirth-mqtt, topics-ddata-mqtt',
    );
    t.ok(
      seen.every(({ timestamp, metrics }) =>
        [timestamp, ...metrics.map((it) => it.timestamp)].every((time) => Math.abs(time - Date.now()) < 60_000),
      ),
      'payloads-ddata-timestamp, payloads-name-birth-data-requirement',
    );
    t.same(
      of('DDATA').map((message) => valuesOf(message).n),
      range(300),
      'topics-ddata-payload',
    );
    t.notOk(seen.some(({ metrics }) => metrics[0].isHistorical));

    seen.length = 0;
    await command(Buffer.from('noise'));
    await command(rebirthRequest());
    await count('DBIRTH', 1);
    t.same(
      [verbs(), seen[0].seq, valuesOf(seen[1])],
      ['NBIRTH DBIRTH', 0, { n: 299 }],
      'operational-behavior-data-commands-rebirth-action-2',
    );
    t.same(bdSeqs('NBIRTH'), [0], 'operational-behavior-data-commands-rebirth-action-3');

    seen.length = 0;
    gateway.emit([{ more: true }, { most: 'x' }, { n: 'text' }], 'a/+pump');
    await count('DDATA', 3);
    t.equal(verbs(), 'NBIRTH DBIRTH DDATA DDATA NBIRTH DBIRTH DDATA', 'operational-behavior-data-publish-dbirth');
    t.same(valuesOf(seen[1]), { n: 299, more: true, most: null }, 'operational-behavior-data-publish-dbirth-values');

    seen.length = 0;
    await gateway.restart();
    await count('NBIRTH', 1);
    t.match(
      seen[0],
      { verb: 'NDEATH', qos: 1, retain: false },
      'operational-behavior-edge-node-intentional-disconnect-ndeath',
    );
    t.same(
      [seen[0].seq, seen[0].metrics.length, bdSeqs('NDEATH')[0]],
      [undefined, 1, 0],
      'topics-ndeath-seq, topics-ndeath-payload',
    );
    t.same(bdSeqs('NBIRTH'), [1], 'topics-nbirth-bdseq-increment, across a restart');
  });

  await t.test('a link that swallows messages loses none', async (t) => {
    const cable = await link(t, broker.port);
    const { gateway, group, seen, of, count, bdSeqs, output } = await site(t, broker, {
      url: cable.url,
      timeout: '1s',
      batch: 10,
    });
    const sent = [];
    const parser = packets.parser().on('packet', (packet) => sent.push(packet));
    gateway.emit([0]);
    await until('it is confirmed', () => output().readings === 1);
    cable.mode = 'silent';
    gateway.emit(range(49, 1));
    await until('the silence is noticed', () => output().health === 'down');
    t.equal(output().backlog, 49, 'the cursor has not moved');
    gateway.running.tap.watch(({ type, bytes }) => type === 'send' && parser.parse(bytes));
    cable.mode = 'up';
    const metrics = () => of('DDATA').flatMap((message) => message.metrics);
    await until('all have come', () => metrics().length >= 50);
    t.same(
      metrics().map(({ value }) => value),
      range(50),
    );
    t.ok(
      metrics()
        .slice(1)
        .every(({ isHistorical }) => isHistorical),
      'the backlog is marked historical',
    );

    const { will, clean } = sent.findLast(({ cmd }) => cmd === 'connect');
    t.match(
      will,
      { topic: `spBv1.0/${group}/NDEATH/edge`, qos: 1, retain: false },
      'message-flow-edge-node-birth-publish-will-message',
    );
    t.same(
      [clean, Number(valuesOf(tahu.decodePayload(will.payload)).bdSeq)],
      [true, bdSeqs('NBIRTH')[1]],
      'topics-nbirth-bdseq-matching',
    );
    t.same(
      sent.find(({ cmd }) => cmd === 'subscribe').subscriptions.map(({ topic, qos }) => [topic, qos]),
      [[`spBv1.0/${group}/NCMD/edge`, 1]],
      'message-flow-edge-node-ncmd-subscribe',
    );
    t.same(bdSeqs('NDEATH'), [0], 'payloads-ndeath-bdseq');

    await count('DBIRTH', 3);
    t.same(valuesOf(seen.at(-1)), { n: 49 }, 'after the backlog, a birth gives the current value');
    gateway.intake.supervisor.health = 'down';
    await count('DDEATH', 1);
    t.match(
      seen.slice(-2),
      [{ seq: 1 }, { verb: 'DDEATH', device: 'pump', seq: 2 }],
      'operational-behavior-device-ddeath, payloads-ddeath-seq-inc',
    );
    gateway.intake.supervisor.health = 'up';
    gateway.emit([50]);
    await until('it is back', () => metrics().length > 50);
    t.match(seen.slice(-2), [
      { verb: 'DBIRTH', seq: 3 },
      { verb: 'DDATA', seq: 4 },
    ]);
  });

  await t.test('operational-behavior-device-ddeath, after a backlog and while others keep the link busy', async (t) => {
    const { gateway, outputs, of, count } = await site(t, broker, { sparkplug: { staleAfter: '1s' } });
    await gateway.reload({
      name: 'edge',
      outputs: { out: { ...outputs.out, url: `mqtt://127.0.0.1:${await freePort()}` } },
    });
    gateway.emit([1], 'quiet');
    await gateway.reload({ name: 'edge', outputs });
    await count('DDATA', 1);
    // As on a link where some reading is always on its way.
    gateway.intake.buffer.backlog = () => 1;
    gateway.emit([2], 'busy');
    await count('DDEATH', 1);
    t.match([of('DDATA')[0].metrics[0].isHistorical, of('DDEATH')[0].device], [true, 'quiet']);
  });

  await t.test('a primary host', async (t) => {
    const { gateway, seen, of, count, verbs, state, output } = await site(t, broker, {
      timeout: '1s',
      sparkplug: { primaryHost: `group${groups}` },
    });
    gateway.emit([1]);
    await state(false, 5);
    await until('it says what it waits for', () => /primary host .* is not online/.test(output().problem));
    t.same(seen, [], 'message-flow-edge-node-birth-publish-phid-wait, -wait-online');
    await state(true, 10);
    await count('DDATA', 1);
    await state(false, 9);
    gateway.emit([2]);
    await until('both are confirmed', () => output().readings === 2);
    t.same(
      [of('NDEATH'), output().health],
      [[], 'up'],
      'operational-behavior-edge-node-termination-host-offline-timestamp',
    );
    await state(false, 10);
    await count('NDEATH', 1);
    t.match(verbs(), /DDATA NDEATH/, 'message-flow-edge-node-birth-publish-phid-offline');
    gateway.emit([3]);
    await state(true, 11);
    await count('DDATA', 3);
    t.match(of('DDATA')[2].metrics, [{ value: 3, isHistorical: true }]);
  });

  await t.test('operational-behavior-edge-node-termination-host-offline-reconnect', async (t) => {
    const deserted = await mosquitto(t, { persistent: false });
    const settings = { url: [deserted.url, broker.url], timeout: '1s', sparkplug: { primaryHost: `group${groups}` } };
    const { count, state, verbs } = await site(t, broker, settings);
    await state(true, 1);
    await count('NBIRTH', 1);
    t.equal(verbs(), 'NBIRTH');
  });
});
