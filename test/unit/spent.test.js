const { execFileSync } = require('node:child_process');
const { readFileSync } = require('node:fs');
const t = require('tap');
const { BIN } = require('../support/gateway');

const MiB = 2 ** 20;
const flags = /node (.*)/.exec(readFileSync(BIN, 'utf8'))[1].split(' ');

/** Passes 64 MiB through a pipe, and prints the most that buffers grew by. */
function pass(dist, direction) {
  const { Scope } = require(dist);
  const { Pipe } = require(`${dist}/remote/pipe`);
  const scope = Scope.root();
  const pipe = new Pipe(scope, () => {}, 300_000, {});
  pipe.stream.resume();
  (async () => {
    const before = process.memoryUsage().arrayBuffers;
    let most = 0;
    for (let offset = 0; offset < 2 ** 26; offset += 2 ** 16) {
      const bytes = Buffer.alloc(2 ** 16);
      if (direction === 'in') pipe.receive({ kind: 'data', offset, stamp: 0, bytes }, 'relayed');
      else pipe.stream.write(bytes);
      while (direction === 'out' && pipe.acknowledged < pipe.written)
        pipe.receive({ kind: 'ack', offset: pipe.next, stamp: 0 }, 'relayed');
      await new Promise(setImmediate);
      most = Math.max(most, process.memoryUsage().arrayBuffers - before);
    }
    console.log(most);
    await scope.close();
  })();
}

const most = (given, direction) =>
  Number(
    execFileSync(process.execPath, [
      ...given,
      '-e',
      `(${pass})(...process.argv.slice(1))`,
      `${__dirname}/../../dist`,
      direction,
    ]),
  );

t.test('the buffers of a remote stream do not pile up', async (t) => {
  for (const direction of ['in', 'out']) {
    const bytes = most(flags, direction);
    t.ok(bytes > 0 && bytes < 8 * MiB, direction, { bytes });
  }
  t.ok(most([], 'in') > 0, 'and a program that exposes no collector runs all the same');
});
