const { existsSync, readFileSync, statSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { BIN, gatewayProcess, tidegate } = require('../support/gateway');
const { freePort, launch, temporaryFolder } = require('../support/resources');
const { person } = require('../support/terminal');
const { range, until } = require('../support/wait');

const piped = (gateway, input, options) => tidegate(['console', '-c', gateway.file], { input, ...options });
const at = (uart) => person(uart.heard, uart.write);

t.test('piped commands tell why no data arrives, and show no secret', async (t) => {
  const device = serialDevice(t);
  const url = `mqtt://u:in-url@127.0.0.1:${await freePort()}`;
  const gateway = await gatewayProcess(
    t,
    {
      dataDir: join(temporaryFolder(t), 'long'.repeat(30)),
      console: { password: 'in-file' },
      sources: {
        meter: { type: 'serial', path: device.path, format: 'csv', columns: ['a', 'b'], settle: '0s' },
        gone: { type: 'serial', path: '/dev/ttyUSB99' },
        door: { type: 'gpio', pin: 'GPIO17', chip: 'none' },
      },
      outputs: {
        cloud: { type: 'mqtt', url, username: 'in-url' },
        other: { type: 'mqtt', url, username: '${WHO}', password: '${WHO}' },
      },
    },
    { env: { WHO: 'in-variable' } },
  );
  await device.write('1,2\n\x1b[2J\n');
  await gateway.counted('DISCARDED', 1);
  const all = piped(gateway, 'status\r\nsources\noutputs\nstatistics read\nbuffer\nlog\nnetwork\nports\nshow\nhelp\n');
  t.match(all, { status: 0, stderr: /^$/ }, 'the variable need not be set for the client');
  for (const pattern of [
    /amber: 2 of 4 sources and 0 of 2 outputs up, 1 readings to send/,
    /meter +serial +up +1 +\d+s ago\n {2}last discard: /,
    /gone +serial +down +0 +none since starting\n {2}\/dev\/ttyUSB99 is not there/,
    /door +gpio +down.*\n {2}there is no .*chip/,
    /cloud +mqtt +down +0 +1\n {2}.*nothing is listening/,
    /READINGS +1\n/,
    /holds +1 readings/,
    /WARN +sources.gone/,
    /clock +20\d\d-/,
    /Serial ports:/,
    /username: \$\{WHO\}\n +password: \*+\n/,
  ])
    t.match(all.stdout, pattern);
  t.notMatch(all.stdout, /in-url|in-file|in-variable/);
  t.notMatch(all.stdout, /[^\P{Cc}\n]/u);
  t.equal(statSync(join(gateway.dataDir, 'console.sock')).mode & 0o777, 0o600);

  t.match(piped(gateway, 'stauts\nlog level debug\nexit\nbuffer\n'), {
    status: 1,
    stdout: /^The log level is debug.\n$/,
    stderr: /Did you mean "status"/,
  });
  t.match(JSON.parse(tidegate(['status', '-c', gateway.file, '--json']).stdout), { name: 'gw', health: 'amber' });

  gateway.configure({ name: 'next', buffer: { maxSize: 'lots' } });
  t.match(piped(gateway, 'check\nreload\nstatus\n'), {
    status: 1,
    stderr: /buffer.maxSize[^]*buffer.maxSize[^]*old configuration is still running/,
    stdout: /^gw: [^]*last reload was refused/,
  });
  gateway.configure({ name: 'next' });
  t.match(piped(gateway, 'check\nreload\nstatus\n'), { status: 0, stdout: /is valid[^]*Reloaded[^]*\nnext: / });

  await gateway.stop('SIGKILL');
  t.match(tidegate(['status', '-c', gateway.file]), { status: 1, stderr: /no gateway is running/ });
  t.match(tidegate(['status', '-c', '/no/such.yaml']), { status: 2, stderr: /no such file/ });
  await gateway.start();
  t.match(tidegate(['console', '-c', gateway.file, 'log', '1']), { status: 0, stdout: /^[^\n]*INFO[^\n]*\n$/ });
});

t.test('on a terminal the client gives the same shell', async (t) => {
  const gateway = await gatewayProcess(t);
  const command = `EXEC:${BIN} console -c ${gateway.file},pty,setsid,ctty`;
  const client = launch(t, 'socat', ['-', command], { stdio: 'pipe' });
  const user = person(
    () => client.printed,
    (text) => client.stdin.write(text),
  );
  await user.sees(/tidegate> /);
  await user.types('wa\t tank\r', /Any key stops/);
  await gateway.send([1], 'pump');
  await gateway.send([2], 'tank');
  t.notMatch(await user.sees(/tank n=2/), /pump/);
  await user.types('\x03');
  client.stdin.write('\x04');
  t.equal(await client.ended, 0);
});

t.test('the serial console: no default password, slowed guessing, shown controls, idle logout', async (t) => {
  const [uart, device] = [serialDevice(t), serialDevice(t)];
  const sources = { meter: { type: 'serial', path: device.path, settle: '0s' } };
  const gateway = await gatewayProcess(t, { console: uart.path, sources });
  const user = at(uart);
  await user.sees(/No password is set[^]*again\. /);
  await user.types('guess\r', /No password is set[^]*again\. /);

  t.match(tidegate(['passwd', '-c', gateway.file], { input: 'short\n' }), { status: 2, stderr: /8 to 512/ });
  t.equal(tidegate(['passwd', '-c', gateway.file], { input: 'correct horse\n' }).status, 0);
  const stored = join(gateway.dataDir, 'console-password');
  t.equal(statSync(stored).mode & 0o777, 0o600);
  t.notMatch(readFileSync(stored, 'utf8'), /horse/);
  await user.types('\r', /Password: /);
  await user.types('wrong\rcorrect horse\r', /Wait 1 s[^]*Password: /);
  t.notMatch(await user.types('wrong again\r', /Wait 2 s[^]*Password: /), /tidegate>/, 'a guess in the pause is lost');
  await user.types('correct horse\r\n');
  t.notMatch(uart.heard() + gateway.log, /horse|wrong again/);

  await user.types('dump meter\r', /Any key stops/);
  await device.write(Buffer.from('\x1b]0;x\x07\x9b\r\n', 'latin1'));
  await user.sees(/sources.meter < \S+\s+\\x1b]0;x\\x07\\x9b\\r\\n/);
  await user.types('q');
  await user.types('watch\r', /Any key stops/);
  await device.write(`\u009b2J${'long '.repeat(50)}\n`);
  await user.sees(/meter \w+="\\x9b2J[^]*"\r\n/);
  await user.types('q');
  for (const command of ['help', 'status', 'log', 'show', 'buffer']) await user.types(`${command}\r`);
  t.notMatch(Buffer.from(uart.heard(), 'latin1').toString(), /[^\P{Cc}\r\n]/u);
  t.same(
    uart
      .heard()
      .split('\r\n')
      .filter((line) => line.length > 79),
    [],
  );

  const hash = tidegate(['passwd', '--print'], { input: 'battery staple\n' }).stdout.trim();
  await user.types('exit\r', /Password: /);
  await gateway.reload({ console: { path: uart.path, password: hash, idle: '1s' }, sources });
  await user.types('battery staple\rwatch\r', /Logged out for being idle.\r\nPassword: /);
  await user.types('status\r', /Wrong password/);
});

t.test('a terminal that has stalled does not hold up readings', async (t) => {
  const [uart, broker] = [serialDevice(t), await mosquitto(t)];
  const got = await subscribe(t, broker.url);
  const outputs = { cloud: { type: 'mqtt', url: broker.url, batch: 100 } };
  const gateway = await gatewayProcess(t, { console: { path: uart.path, password: 'p' }, outputs });
  const user = at(uart);
  await user.sees(/Password: /);
  await user.types('p\rwatch\r', /Any key stops/);
  const padded = range(500).map((n) => ({ asset: 'pump', readings: { n, text: 'x'.repeat(900) } }));
  for (let round = 0; round < 10; round++) await gateway.post(padded);
  await got.count(5000);
  t.ok((await user.sees(/\(\d+ not shown\)/)).length < 300_000, 'what it had no room for was counted, and not kept');
  await user.types('q');
});

t.test('a broken file leaves the buffer alone and gives a console that shows the mistake', async (t) => {
  const uart = serialDevice(t);
  const gateway = await gatewayProcess(t);
  await gateway.send([1, 2, 3]);
  await gateway.stop();
  const store = () => readFileSync(join(gateway.dataDir, 'data.mdb'));
  const before = store();
  const good = `dataDir: ${gateway.dataDir}\r\nconsole:\r\n  # who\r\n\r\n  password: let me in\r\napi: { enabled: false }\r\n`;
  writeFileSync(gateway.file, `${good}sources:\r\n\tboard: {\r\n`);
  t.equal(tidegate(['run', '-c', gateway.file]).status, 2, 'with no serial console it ends');

  const child = launch(t, BIN, ['run', '-c', gateway.file, '--console', uart.path]);
  const user = at(uart);
  await user.sees(/not running:\r\n.*tidegate.yaml:\d+: [^]*Password: /);
  await user.types('let me in\r');
  t.match(await user.types('sources\r'), /not running[^]*"reload"/);
  t.match(await user.types('ports\r'), /Serial ports/);
  t.match(tidegate(['status', '-c', gateway.file]), { status: 1, stderr: /tidegate.yaml:\d+/ });
  t.match(tidegate(['export', '-c', gateway.file]), { status: 0, stderr: /Exported 3/ });
  t.ok(store().equals(before));
  writeFileSync(gateway.file, good);
  t.match(await user.types('reload\r'), /Reloaded/);
  t.match(await user.types('buffer\r'), /holds +3 readings/);
  t.equal(await child.end(), 0);
  await until('the socket is gone', () => !existsSync(join(gateway.dataDir, 'console.sock')));
});

t.test('a command does not guess at a folder that it cannot read from the file', async (t) => {
  const cwd = temporaryFolder(t);
  writeFileSync(join(cwd, 'tidegate.yaml'), 'dataDir: ${NOT_SET}');
  for (const command of ['status', 'passwd', 'export', 'cert'])
    t.match(tidegate([command], { cwd, input: 'long enough\n' }), { status: 2, stderr: /NOT_SET/ });
});

t.test('init writes a file that is valid, and never over another', async (t) => {
  const cwd = temporaryFolder(t);
  t.equal(tidegate(['init'], { cwd }).status, 0);
  t.match(tidegate(['check'], { cwd }), { status: 0, stdout: /1 source, 0 outputs/ });
  t.match(tidegate(['init'], { cwd }), { status: 2, stderr: /already there/ });
  t.match(tidegate(['ports']), { status: 0, stdout: /Board: [^]*GPIO chips:/ });
});
