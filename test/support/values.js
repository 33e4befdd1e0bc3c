const assert = require('node:assert');
const fc = require('fast-check');
const { DataBuffer, Image, Matrix, Reading } = require('../../dist');

const text = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 8 }),
  fc.constantFrom('__proto__', '2', '1', '', '\ud800', '"\\\n'),
);
const number = fc.oneof(
  fc.double(),
  fc.integer(),
  fc.integer().map((n) => n / 100),
  fc.constantFrom(0, -0, NaN, 2 ** 53),
);
const floats = fc.array(number, { maxLength: 5 }).map((all) => Float64Array.from(all));
const bytes = fc.uint8Array({ maxLength: 12 }).map((all) => Buffer.from(all));

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    number,
    text,
    fc.boolean(),
    fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n),
    floats,
    fc.array(floats, { maxLength: 3 }).map((rows) => new Matrix(rows)),
    bytes.map((all) => new Image(all.length, 1, 8, all)),
    bytes.map((all) => new DataBuffer(2, all)),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.array(fc.tuple(text, tie('value')), { maxLength: 3 }).map((entries) => new Map(entries)),
  ),
}));

const time = fc.oneof(
  fc.integer({ min: 1.7e15, max: 1.7e15 + 1e7 }),
  fc.integer({ min: 1 - 2 ** 52, max: 2 ** 52 - 1 }),
);
const reading = fc
  .tuple(
    fc.oneof(fc.constant('pump'), text),
    fc.array(fc.tuple(fc.oneof(fc.constant('n'), text), value), { maxLength: 3 }),
    time,
    time,
  )
  .map(([asset, datapoints, arrived, timestamp]) => Reading.of(asset, datapoints, arrived, timestamp));

/** A seeded property test, so that a failure repeats. */
function holds(t, name, arbitraries, property, numRuns = 300) {
  t.doesNotThrow(
    () =>
      fc.assert(
        fc.property(...arbitraries, (...args) => void property(...args)),
        { seed: 2026, numRuns, includeErrorInReport: true },
      ),
    name,
  );
}

/** A reading as plain data, to compare. */
const plain = ({ id, asset, names, values, arrived, timestamp }) => ({
  id,
  asset,
  names,
  values: [...values],
  arrived,
  timestamp,
});

module.exports = { arbitrary: { text, number, value, reading, time }, holds, plain, same: assert.deepStrictEqual };
