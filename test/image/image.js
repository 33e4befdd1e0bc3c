// Boots the SD image in QEMU. Usage: ./build.sh test-image [virt|raspi3b]
const { execFileSync } = require('node:child_process');
const { statSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { version } = require('../../package.json');
const { request } = require('../support/api');
const { mosquitto, subscribe } = require('../support/broker');
const { ROOT } = require('../support/gateway');
const { poll, range, until } = require('../support/wait');
const { boot, BROKER, flash, PATIENCE } = require('./qemu');

const IMAGE = join(ROOT, `out/tidegate-${version}.img.xz`);
const only = (machine) => ({ timeout: 1_200_000, skip: (process.argv[2] ?? machine) !== machine && 'not asked for' });
const since = ({ started }) => `${Math.round((performance.now() - started) / 1000)} s`;
const OUTPUTS = `outputs:\n  cloud: { type: mqtt, url: "mqtt://${BROKER}" }\n`;
t.setTimeout(3_600_000);

t.test(
  'the image is whole, and its boot partition has all that the firmware needs',
  { timeout: 300_000 },
  async (t) => {
    t.match(execFileSync('sha256sum', ['-c', `${IMAGE}.sha256`], { cwd: join(ROOT, 'out'), encoding: 'utf8' }), /OK/);
    t.comment(`image: ${Math.round(statSync(IMAGE).size / 1e6)} MB`);
    t.ok(statSync(IMAGE).size <= 250e6);
    const card = flash(t, IMAGE);
    const config = card.read('config.txt');
    const named = config.match(
      /(?<=^(kernel=|initramfs |device_tree=|cmdline=|start_file=|fixup_file=|include ))\S+/gm,
    );
    t.notMatch(config, /^dtoverlay/m);
    t.ok(named.length >= 2);
    const boards = ['2837-rpi-3-b', '2837-rpi-3-b-plus', '2837-rpi-zero-2-w', '2711-rpi-4-b'].map(
      (it) => `bcm${it}.dtb`,
    );
    const implied = ['bootcode.bin', 'start.elf', 'fixup.dat', 'start4.elf', 'fixup4.dat', 'cmdline.txt', ...boards];
    const present = card.list();
    t.same(
      [...named, ...implied, 'tidegate.yaml', 'network.yaml'].filter((name) => !present.includes(name)),
      [],
    );
  },
);

t.test('on virt, with 512 MiB', only('virt'), async (t) => {
  const [card, broker] = [flash(t, IMAGE), await mosquitto(t)];
  const got = await subscribe(t, broker.url);
  const valuesOf = (asset, name) => got.readings.filter((it) => it.asset === asset).map((it) => it.readings[name]);
  const arrives = (asset, name, value) =>
    until(`${asset} has ${value}`, () => valuesOf(asset, name).includes(value), PATIENCE);
  card.write(
    'network.yaml',
    'ethernet: { address: 10.0.2.77/24, router: 10.0.2.2 }\nwifi: { ssid: x, password: "12345678" }\n',
  );
  card.write(
    'tidegate.yaml',
    `console: { password: let me in }
api: { listen: 0.0.0.0:8081, password: let me look, tls: { cert: store } }
led: GPIO7
sources:
  meter: { type: serial, path: /dev/ttyUSB0, format: csv, columns: [n] }
  door: { type: gpio, pin: GPIO0, pull: down, debounce: 20ms }
  hatch: { type: gpio, pin: GPIO1, driver: sysfs }
  flow: { type: gpio, pin: GPIO2, mode: count, every: 1s }
${OUTPUTS}  relay: { type: gpio, pin: GPIO4, asset: door, datapoint: level }
  lamp: { type: gpio, pin: GPIO5, asset: hatch, datapoint: level, driver: sysfs, activeLow: true }
`,
  );
  const vm = await boot(t, card, 'virt', broker.port);
  const logIn = async () => {
    await vm.uart.sees(/Password: /);
    await vm.uart.types('let me in\r');
    const status = () => vm.uart.types('status\r');
    await until(
      'all is up',
      async () => !/(serial|gpio) +(down|starting)/.test((vm.last = await status())),
      60_000,
    ).catch(() => t.fail(vm.last));
  };
  const tellMemory = async () => {
    t.comment((await vm.uart.types('status\r')).match(/\S+ MB of memory/)[0]);
    t.comment(await vm.root('free -m 2>/dev/null || grep -E "MemTotal|MemAvailable" /proc/meminfo'));
  };
  await logIn();
  t.comment(`first boot to a login: ${since(vm)}`);
  t.match(await vm.uart.types('ports\r'), /ttyUSB0 +USB 0403:6001[^]*by-id[^]*pl061 \(gpiochip0\)/);

  vm.device.write('\n1\n');
  await arrives('meter', 'n', 1);
  t.pass('a serial line reaches the broker');
  t.match(await vm.uart.types('network\r'), /10.0.2.77\/24[^]*10.0.2.2 on eth0/);
  t.same([await vm.pin(4), await vm.pin(5)], [0, 1], 'the outputs start safe');
  for (const line of [0, 1]) await vm.setPin(line, 1);
  await arrives('door', 'level', true);
  await arrives('hatch', 'level', true);
  // A reading may reach the broker a moment before it reaches a pin.
  await until('both outputs have moved', async () => (await vm.pin(4)) === 1 && (await vm.pin(5)) === 0, 5000);
  t.pass('an edge through each driver arrives, and moves an output');
  await until('the LED is lit', () => vm.pin(7));
  await vm.setPin(2, 1);
  await arrives('flow', 'count', 1);
  await vm.setPin(2, 0);
  await tellMemory();

  const id = await vm.root('cat /etc/machine-id /proc/sys/kernel/hostname');
  t.match(id, /^[\da-f]{32}\ntidegate-[\da-f]{6}$/);
  t.match(await vm.root('findmnt -no OPTIONS /; findmnt -no OPTIONS /boot/firmware'), /^ro,.*\nro,/);
  t.ok((await vm.root('findmnt -bno SIZE /data')) > 1.2e9, 'the data partition has grown');
  t.equal(await vm.root('systemctl --failed --no-legend'), '');
  t.equal(await vm.root('cat /sys/class/watchdog/watchdog0/state'), 'active');
  t.match(await vm.root('cut -d: -f2 /etc/shadow'), /^([*!]+(\n|$))+$/, 'no account has a password');
  t.equal(await vm.root('ls -d /etc/{apt,ssh,hostname} 2>/dev/null'), '');
  t.match(await vm.root('journalctl -u tidegate-wifi -o cat'), /wlan0/, 'Wi-Fi is tried');
  t.notMatch(await vm.root('journalctl -u tidegate-wifi -o cat'), /Line \d+|Failed to read or parse/);
  const exposure = await vm.root(
    'systemd-analyze security --offline=true /usr/lib/systemd/system/tidegate.service | tail -1',
  );
  t.ok(/: ([\d.]+)/.exec(exposure)[1] <= 2.5, exposure);

  await vm.root('kill -STOP $(systemctl show --value -p MainPID tidegate)');
  await logIn();
  t.match(await vm.root('journalctl -u tidegate -o cat'), /Watchdog timeout/, 'a hung process is restarted');

  // The card has made its own certificate, which nothing here could know.
  const ask = (path, options) =>
    request(vm.api + path, { login: 'let me look', rejectUnauthorized: false, ...options });
  t.match((await poll('the page is served', () => ask('/'), PATIENCE)).text, '<title>Tidegate');
  const { text, version } = (await ask('/tidegate/configuration')).json;
  const body = { version, text: text.replace('sources:\n', '$&  added: { type: system }\n') };
  t.match(await ask('/tidegate/configuration', { method: 'PUT', body }), { json: { savedIn: /edited.yaml$/ } });

  await broker.stop();
  await until('the outage is seen', async () => /cloud +mqtt +down/.test(await vm.uart.types('outputs\r')));
  vm.device.write(`\n${range(99, 2).join('\n')}\n`);
  await until('they are read', async () => /meter +serial +up +100 /.test(await vm.uart.types('sources\r')));
  // A count is sent only once it is on the card, and so is all that came before it.
  await vm.uart.types('watch flow\r', /Any key/);
  await vm.setPin(2, 1);
  await vm.uart.sees(/count=2/);
  await vm.reset();
  vm.started = performance.now();
  await logIn();
  t.comment(`a later boot to a login: ${since(vm)}`);
  await tellMemory();
  t.match(await vm.uart.types('watch flow\r', /count=\d+/), /count=2$/, 'the total has survived');
  await vm.uart.types('q');
  t.match(await vm.uart.types('sources\r'), /added +system +up/, 'so has what was saved from the page');
  await broker.start();
  await arrives('meter', 'n', 100);
  t.same([...new Set(valuesOf('meter', 'n'))], range(100, 1), 'the backlog is delivered after a hard reset');
  t.equal(await vm.root('cat /etc/machine-id /proc/sys/kernel/hostname'), id);
  await vm.powerOff();

  card.write('tidegate.yaml', 'sources:\n  board: { type: sytsem }\n');
  const broken = await boot(t, card, 'virt', broker.port);
  t.match(await broken.uart.sees(/No password is set/), /tidegate.yaml:2: sources.board: unknown type/);
});

t.test('on raspi3b', only('raspi3b'), async (t) => {
  const [card, broker] = [flash(t, IMAGE), await mosquitto(t)];
  const got = await subscribe(t, broker.url);
  card.write(
    'tidegate.yaml',
    `${card.read('tidegate.yaml').replace(/^outputs:\n/m, OUTPUTS)}console: { password: let me in }\n`,
  );
  card.write('network.yaml', 'wifi:\n  sid: typo\n');
  const vm = await boot(t, card, 'raspi3b', broker.port);
  await vm.uart.sees(/Password: /);
  t.comment(`first boot to a prompt: ${since(vm)}`);
  await vm.uart.types('let me in\r');
  t.match(await vm.uart.types('ports\r'), /Raspberry Pi 3[^]*ttyS1\r\n +the header UART[^]*pinctrl-bcm2835/);
  await until('a reading has come', () => got.readings.length > 0, PATIENCE);
  t.match(got.messages[0].topic, /^tidegate\/tidegate-[\da-f]{6}\/board$/);
  t.match(await vm.uart.types('network\r'), /10.0.2.15\/24[^]*network.yaml:2: wifi: unknown option/, 'DHCP stands in');
});
