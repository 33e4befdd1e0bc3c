const fc = require('fast-check');
const packets = require('mqtt-packet');
const t = require('tap');
const { record } = require('../../dist/capture/recorder');
const { Ring } = require('../../dist/capture/ring');
const { selector } = require('../../dist/capture/selection');
const { describePacket } = require('../../dist/capture/text');
const { Tap } = require('../../dist/net/tap');
const { range } = require('../support/wait');

const ENDS = { local: { host: '10.0.0.2', port: 40000 }, remote: { host: '10.0.0.1', port: 1883 } };

/** What the dumper makes of these writes. Unless `whole`, it has not seen the connection begin. */
function capture(protocol, writes, whole = true) {
  const [tap, found] = [new Tap((error) => t.fail(error.stack)), []];
  const channel = { part: 'outputs.cloud', transport: 'tcp', protocol, ...ENDS };
  record(
    tap,
    { wall: () => 0 },
    () => true,
    (packet) => found.push(packet),
  );
  if (whole) tap.pass({ type: 'connect', channel });
  for (const bytes of writes) tap.pass({ type: 'send', channel, bytes: Buffer.from(bytes) });
  tap.pass({ type: 'close', channel });
  const bytes = Buffer.concat(found.flatMap((packet) => packet.bytes ?? []));
  return { bytes, lines: found.flatMap((packet) => describePacket(packet, false)).map((line) => line.slice(43)) };
}

const mqtt5 = (packet) => packets.generate(packet, { protocolVersion: 5 });
const CONNECT = {
  cmd: 'connect',
  clientId: 'c',
  username: 'u',
  password: 'SECRET',
  will: { topic: 'w', payload: 'p' },
};
const PUBLISH = { cmd: 'publish', topic: 'a/b', qos: 1, messageId: 7, payload: '\x1b{"n":1}' };
const STREAMS = [
  ['mqtt', Buffer.concat([CONNECT, PUBLISH].map((packet) => packets.generate(packet)))],
  ['mqtt', packets.generate({ cmd: 'connect', clientId: 'c', username: 'SECRET' })],
  [
    'mqtt5',
    mqtt5({
      ...CONNECT,
      protocolVersion: 5,
      properties: {
        receiveMaximum: 9,
        authenticationMethod: 'm',
        authenticationData: Buffer.from('SECRET'),
        userProperties: { key: 'SECRET' },
      },
    }),
  ],
  [
    'http',
    Buffer.from(
      'POST /a?key=SECRET&SECRET HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer SECRET\r\nX-Own:SECRET\r\n SECRET\r\nContent-Length: 24\r\n\r\n{"password": "\\"SECRET"}GET / HTTP/1.1\r\n\r\n',
    ),
  ],
  [
    'http',
    Buffer.from(
      'HTTP/1.1 200 OK\r\nSet-Cookie: SECRET\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n{"tok\r\nd\r\nen":"SECRET"}\r\n0\r\n\r\n',
    ),
  ],
];

t.test('messages are whole and masked however they are split, and wherever the dump begins', async (t) => {
  for (const [protocol, stream] of STREAMS) {
    const { bytes } = capture(protocol, [stream]);
    t.equal(bytes.length, stream.length);
    t.notMatch(bytes.toString(), /SECR|CRET/);
    const cuts = range(stream.length);
    const split = (cut) =>
      capture(protocol, [stream.subarray(0, cut), ...range(stream.length - cut, cut).map((at) => [stream[at]])]);
    t.same(
      cuts.filter((cut) => !split(cut).bytes.equals(bytes)),
      [],
    );
    const leaks = (whole) => (cut) =>
      /SECR|CRET/.test(capture(protocol, [whole ? stream.subarray(0, cut) : stream.subarray(cut)], whole).bytes);
    t.same([...cuts.filter(leaks(false)), ...cuts.filter(leaks(true))], []);
  }
  t.equal(capture('http', [STREAMS[0][1]]).bytes.length, 0, 'nor is a password sent to the wrong port shown');
  t.equal(capture('hidden', ['SECRET']).lines.length, 0);
});

t.test('each packet is one line', async (t) => {
  const more = [PUBLISH, { cmd: 'puback', messageId: 7, reasonCode: 0x87 }, { cmd: 'pingreq' }].map(mqtt5);
  t.same(capture('mqtt5', [STREAMS[2][1], Buffer.concat(more)]).lines, [
    'connect tcp',
    'MQTT CONNECT version=5 client=c user=u keepalive=0s',
    'MQTT PUBLISH id=7 a/b \\x1b{"n":1}',
    'MQTT PUBACK id=7 code=0x87',
    'MQTT PINGREQ',
    'close',
  ]);
  const huge = mqtt5({ ...PUBLISH, payload: 'x'.repeat(2e6) });
  const lines = capture('mqtt5', ['"n":1}', huge.subarray(0, 99), huge.subarray(99), more[2]], false).lines;
  t.match(lines, [/^\(6 bytes not captured/, /^\(2000012 bytes not captured/, 'MQTT PINGREQ', 'close']);
});

t.test('no bytes make the dumper throw, or put a control in a line', async (t) => {
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 6 }),
    fc.tuple(fc.constantFrom(...STREAMS), fc.nat(150)).map(([[, bytes], end]) => bytes.subarray(0, end)),
  );
  const property = fc.property(
    fc.constantFrom('mqtt', 'mqtt5', 'http', undefined),
    fc.array(piece),
    fc.boolean(),
    (...given) => capture(...given).lines.every((line) => /^[ -~]*$/.test(line)),
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 1000 }));
});

t.test('selection by part, host and port', async (t) => {
  const fits = (selection) => selector(selection)({ part: 'outputs.cloud', name: 'Broker', ...ENDS });
  const yes = [{}, { part: 'cloud' }, { part: 'outputs' }, { host: 'broker', port: 1883 }, { host: '10.0.0.0/30' }];
  const no = [{ part: 'clo' }, { host: '10.0.0.3' }, { part: 'cloud', port: 1 }, { host: '::1' }];
  t.same([yes.filter((it) => !fits(it)), no.filter(fits)], [[], []]);
});

t.test('the ring keeps to its size, and keeps what came before a disconnect', async (t) => {
  const [ring, channel, other] = [new Ring(4000), {}, {}];
  for (const n of range(100)) ring.add({ type: 'send', channel, bytes: Buffer.alloc(100, n) });
  t.same(
    ring.recent.map(({ bytes }) => bytes[0]),
    range(10, 90),
  );
  ring.add({ type: 'close', channel, cause: 'reset' });
  for (const n of range(100))
    ring.add(
      n
        ? { type: 'close', channel: {}, cause: 'refused' }
        : { type: 'send', channel: other, bytes: Buffer.alloc(9000) },
    );
  t.same(
    ring.beforeDisconnect.map(({ bytes, cause }) => cause ?? bytes[0]),
    [...range(9, 91), 'reset'],
  );
});
