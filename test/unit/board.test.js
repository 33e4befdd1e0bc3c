const { mkdirSync, readFileSync, symlinkSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const t = require('tap');
const { parseConfigText } = require('../../dist/config/file');
const { findPorts } = require('../../dist/hardware/ports');
const { networkFiles } = require('../../dist/image/network');
const { configure } = require('../support/configure');
const { ROOT } = require('../support/gateway');
const { temporaryFolder } = require('../support/resources');

const network = (text) => Object.fromEntries(networkFiles(parseConfigText(text, 'network.yaml')));
const uncommented = (file) => readFileSync(join(ROOT, file), 'utf8').replace(/^( *)# (?= *\w+:( |$))/gm, '$1');

t.test('the examples in the starter files work once they are uncommented', async (t) => {
  const { name, sources, outputs, console } = await configure(uncommented('board/starter.yaml'));
  t.same([name, sources.length, outputs.length, console.password], ['pump-house', 3, 1, 'choose your own']);
  t.same(network(readFileSync(join(ROOT, 'image/boot/network.yaml'), 'utf8')), {});
  t.match(network(uncommented('image/boot/network.yaml')), {
    '/run/systemd/network/10-ethernet.network': /Address=192.168.1.50\/24\nDNS=192.168.1.1\n[^]*Gateway=192.168.1.1/,
    '/run/systemd/network/20-wifi.network': /Name=wlan0\n\[Network]\nDHCP=yes/,
    '/run/systemd/timesyncd.conf.d/servers.conf': /NTP=192.168.1.1/,
  });
});

t.test("Wi-Fi's key is that of IEEE 802.11i, and no text becomes a setting", async (t) => {
  const supplicant = (wifi) => network(JSON.stringify({ wifi }))['/run/tidegate-wifi.conf'];
  t.match(
    supplicant({ ssid: 'IEEE', password: 'password' }),
    /\npsk=f42c6fc52df0ebef9ebb4b90b38a5f902e83fe1b135a70e23aed762e9710a12e\n/,
  );
  t.equal(supplicant({ ssid: '"\n}' }), 'network={\nssid=220a7d\nscan_ssid=1\nkey_mgmt=NONE\n}\n');
  t.throws(() => supplicant({ ssid: 'a', password: 'short' }), /wifi.password: expected 8 to 63 characters.$/);
  t.throws(() => network('ntp: ["a\\n[Time]"]'), /network.yaml:1: ntp\[0]/);
  t.throws(() => network('ethernet: { address: 10.0.0.1 }'), /192.168.1.50\/24/);
});

t.test('ports with hardware are found, with their USB identity and lasting name', async (t) => {
  const root = temporaryFolder(t);
  const place = (path) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    return join(root, path);
  };
  const usb = { idVendor: '2341', idProduct: '0043', manufacturer: 'Arduino', product: 'Uno', '1.0/uevent': '' };
  for (const [name, text] of Object.entries(usb)) writeFileSync(place(`sys/devices/usb1/${name}`), `${text}\n`);
  symlinkSync(join(root, 'sys/devices/usb1/1.0'), place('sys/class/tty/ttyACM0/device'));
  for (const [name, type] of [
    ['ttyS0', '0'],
    ['ttyS1', '4'],
  ]) {
    writeFileSync(place(`sys/class/tty/${name}/type`), type);
    symlinkSync(join(root, 'sys/devices'), place(`sys/class/tty/${name}/device`));
  }
  place('sys/class/tty/tty1/dev');
  writeFileSync(place('dev/ttyACM0'), '');
  symlinkSync('../../ttyACM0', place('dev/serial/by-id/usb-Arduino'));
  const ports = findPorts(root);
  t.same(
    ports.map(({ path }) => path.slice(root.length)),
    ['/dev/ttyACM0', '/dev/ttyS1'],
  );
  t.match(ports[0], { lastingPath: /usb-Arduino$/, permitted: true, usb: { vendor: '2341', name: 'Arduino Uno' } });
});

t.test("the Arduino's sample reads what a sketch prints", async (t) => {
  const [source] = (await configure(readFileSync(join(ROOT, 'board/arduino.yaml'), 'utf8'))).sources;
  const found = [];
  const sink = { reading: ({ names }, values) => found.push(names, values), discard: (reason) => t.fail(reason) };
  source.createDecoder(sink).push(Buffer.from('temperature:21.5 humidity:48\r\n'));
  t.same(found, [
    ['temperature', 'humidity'],
    [21.5, 48],
  ]);
});
