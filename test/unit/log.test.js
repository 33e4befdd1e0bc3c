const t = require('tap');
const { Log } = require('../../dist/log/logger');
const { ManualClock } = require('../support/clock');
const { range } = require('../support/wait');

function setUp() {
  const [clock, lines] = [new ManualClock(), []];
  const log = new Log(clock, ({ level, part, message }) => lines.push(`${level} ${part} ${message}`));
  return { clock, lines, log, part: log.for('p') };
}

t.test('messages below the level are left out', async (t) => {
  const { lines, log, part } = setUp();
  log.level = 'warn';
  for (const level of ['debug', 'info', 'warn', 'error', 'fatal']) part[level]('x');
  t.same(lines, ['warn p x', 'error p x', 'fatal p x']);
});

t.test('repeats are held back and then summed up, without hiding other messages', async (t) => {
  const { clock, lines, log, part } = setUp();
  for (const n of range(100)) part.warn(`bad line ${n}: "${'abc'[n % 3]}"`);
  part.warn('something else');
  clock.advance(60_000);
  log.summarise();
  t.same(lines.slice(2), [
    'warn p bad line 2: "c"',
    'warn p something else',
    'warn p bad line 99: "a" (97 like this were not shown)',
  ]);
});

t.test('endlessly different messages are limited too', async (t) => {
  const { lines, part } = setUp();
  for (const n of range(5000)) part.warn(String.fromCodePoint(0x4e00 + n));
  t.equal(lines.length, 203);
});

t.test('control characters are shown and not obeyed', async (t) => {
  const { lines, part } = setUp();
  part.info('a\n<2>b\x1b[2J\x9b\u202eé');
  t.same(lines, ['info p a\\x0a<2>b\\x1b[2J\\x9b\\u202eé']);
});
