const assert = require('node:assert');
const fc = require('fast-check');
const packets = require('mqtt-packet');
const t = require('tap');
const { FrameSplitter } = require('../../dist/mqtt/frames');
const { Publisher } = require('../../dist/mqtt/publisher');
const { fillTopic } = require('../../dist/mqtt/topic');
const { arbitrary, holds, same } = require('../support/values');

const payload = fc
  .tuple(fc.constantFrom('x', 'é', '😀'), fc.oneof(fc.nat(140), fc.integer({ min: 16_360, max: 16_390 })))
  .map(([text, n]) => text.repeat(n));

holds(
  t,
  'packets equal those of mqtt-packet, and are found again however they are split',
  [fc.array(payload), fc.constantFrom(4, 5), fc.integer({ min: 1, max: 5000 })],
  (payloads, protocolVersion, size) => {
    const written = [];
    const publisher = new Publisher(protocolVersion, 100, (bytes) => written.push(bytes));
    for (const text of payloads) publisher.publish(Buffer.from('a/ü'), Buffer.from(text), text.length % 2 === 0, {});
    publisher.flush();
    const [stream, found] = [Buffer.concat(written), []];
    const splitter = new FrameSplitter(1e6, (bytes, start, _, end) => found.push(bytes.subarray(start, end)));
    for (let at = 0; at < stream.length; at += size) splitter.push(stream.subarray(at, at + size));
    const publish = (text, index) => ({
      cmd: 'publish',
      qos: 1,
      topic: 'a/ü',
      messageId: index + 1,
      payload: text,
      retain: text.length % 2 === 0,
    });
    same(
      found,
      payloads.map((text, index) => packets.generate(publish(text, index), { protocolVersion })),
    );
  },
  100,
);

t.throws(() => new FrameSplitter(10, () => {}).push(Buffer.of(0x30, 11)), /over 10 bytes/);
t.throws(() => new FrameSplitter(1e9, () => {}).push(Buffer.alloc(6, 0xff)), /does not speak MQTT/);

holds(
  t,
  'any asset name is exactly one harmless level',
  [fc.oneof(arbitrary.text, fc.stringMatching(/^[+#/$\0a{}]*$/))],
  (asset) => {
    const topic = fillTopic('{asset}/x', { asset });
    assert(/^[^$+#/\p{Cc}][^+#/\p{Cc}]*\/x$/u.test(topic) && topic.isWellFormed());
  },
);
