const t = require('tap');
const { serialSource } = require('./configure');

const bytesOf = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));

/** A decoder, and what it has found: datapoints, with `@` for a device's time, or the reason for a discard. */
function decoderOf(source) {
  const found = [];
  const decoder = source.createDecoder({
    reading(layout, values, time) {
      const entries = layout.names.map((name, index) => [name, values[index]]);
      found.push(Object.fromEntries(time ? [...entries, ['@', time]] : entries));
    },
    discard: (reason) => found.push(reason),
  });
  return { decoder, found };
}

/** All that `bytes` give, when they come `step` at a time. */
function decode(source, bytes, step = bytes.length) {
  const { decoder, found } = decoderOf(source);
  for (let at = 0; at < bytes.length; at += step) decoder.push(bytes.subarray(at, at + step));
  decoder.end();
  return found;
}

const readingsIn = (found) => found.filter((each) => typeof each !== 'string');

/** Tests each of `{ name: [options, input, expected] }`. A pattern stands for a discard. */
function testCases(format, cases) {
  for (const [name, [options, input, expected]] of Object.entries(cases)) {
    t.test(name, async (t) => {
      const source = await serialSource({ format, ...options });
      const bytes = bytesOf(...input);
      const results = [bytes.length, 1].map((step) =>
        decode(source, bytes, step).map((each, index) => (expected[index]?.test?.(each) ? expected[index] : each)),
      );
      t.strictSame(results, [expected, expected], 'at once, and one byte at a time');
    });
  }
}

/** An NMEA sentence with its checksum. */
function sentence(body, ending = '\r\n') {
  const sum = Buffer.from(body).reduce((all, byte) => all ^ byte, 0);
  return `$${body}*${sum.toString(16).toUpperCase().padStart(2, '0')}${ending}`;
}

/** A VE.Direct block with its checksum. */
function block(fields) {
  const lines = Object.entries(fields).map(([label, value]) => `\r\n${label}\t${value}`);
  const text = `${lines.join('')}\r\nChecksum\t`;
  return text + String.fromCharCode(-bytesOf(text).reduce((sum, byte) => sum + byte, 0) & 0xff);
}

module.exports = { bytesOf, decoderOf, decode, readingsIn, testCases, sentence, block };
