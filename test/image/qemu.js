const { execFileSync } = require('node:child_process');
const { closeSync, existsSync, openSync, readFileSync, truncateSync, writeFileSync } = require('node:fs');
const net = require('node:net');
const { join } = require('node:path');
const { freePort, launch, temporaryFolder } = require('../support/resources');
const { person } = require('../support/terminal');
const { until } = require('../support/wait');

const PATIENCE = 400_000;
/** Where the guest finds the host's broker. QEMU lets nothing else out. */
const BROKER = '10.0.2.100';
/** With this address, the guest's port 8081 can be reached from loopback. */
const GUEST = '10.0.2.77';

/** The compressed image, flashed onto a card of 2 GiB. */
function flash(t, image) {
  const folder = temporaryFolder(t);
  const file = join(folder, 'card.img');
  const fd = openSync(file, 'w');
  execFileSync('xz', ['-dc', '-T0', image], { stdio: ['ignore', fd, 'inherit'] });
  closeSync(fd);
  truncateSync(file, 2 ** 31);
  const mtools = (tool, ...args) => execFileSync(tool, ['-i', `${file}@@4M`, ...args], { encoding: 'utf8' });
  const take = (name) => {
    mtools('mcopy', '-n', `::${name}`, join(folder, name));
    return join(folder, name);
  };
  return {
    file,
    take,
    list: () => mtools('mdir', '-b', '::').match(/(?<=^::\/).+/gm),
    read: (name) => readFileSync(take(name), 'utf8'),
    /** As Notepad would save it. */
    write(name, text) {
      writeFileSync(join(folder, name), `\ufeff${text.replaceAll('\n', '\r\n')}`);
      mtools('mcopy', '-o', join(folder, name), `::${name}`);
    },
  };
}

async function talkTo(t, path) {
  await until(`QEMU has made ${path}`, () => existsSync(path));
  const socket = net.connect(path).setEncoding('latin1');
  t.teardown(() => socket.destroy());
  let heard = '';
  socket.on('data', (text) => (heard += text)).on('error', () => {});
  return {
    write: (text) => socket.write(text),
    ...person(
      () => heard,
      (text) => socket.write(text),
      PATIENCE,
    ),
  };
}

const MACHINES = {
  virt: (card) => ({
    // The root shell is for the test alone: it comes from this command line, and not from the image.
    append: (line) => `${line.replace('ttyS1', 'ttyAMA0')} systemd.debug_shell=hvc0`,
    args: `-M virt -cpu cortex-a53 -smp 2 -m 512 -serial chardev:uart -drive file=${card.file},format=raw,if=virtio
      -device virtio-net-pci,netdev=net,romfile= -device virtio-serial-pci -device virtconsole,chardev=shell
      -device qemu-xhci -device usb-serial,chardev=device -device i6300esb`,
  }),
  raspi3b: (card) => ({
    // QEMU's model of the watchdog resets the board as soon as it is opened.
    append: (line) => `${line} systemd.watchdog_sec=0`,
    args: `-M raspi3b -dtb ${card.take('bcm2837-rpi-3-b.dtb')} -serial null -serial chardev:uart
      -drive file=${card.file},format=raw,if=sd -device usb-net,netdev=net`,
  }),
};

/** QEMU runs no Pi firmware, so it is handed the kernel, initramfs and command line that the card names. */
async function boot(t, card, machine, brokerPort) {
  const folder = temporaryFolder(t);
  const { append, args } = MACHINES[machine](card);
  const [kernel, initrd] = [/^kernel=(.+)/m, /^initramfs (\S+)/m].map((it) =>
    card.take(it.exec(card.read('config.txt'))[1]),
  );
  const masks = 'systemd.mask=systemd-timesyncd.service systemd.mask=systemd-resolved.service';
  const apiPort = await freePort();
  const forwards = `hostfwd=tcp:127.0.0.1:${apiPort}-${GUEST}:8081,guestfwd=tcp:${BROKER}:1883-cmd:socat - TCP:127.0.0.1:${brokerPort}`;
  const socket = (name) => `${join(folder, name)},server=on,wait=off`;
  const qemu = launch(t, 'qemu-system-aarch64', [
    ...`${args} -accel tcg -display none -S -kernel ${kernel} -initrd ${initrd}`.split(/\s+/),
    ...['-append', `${append(card.read('cmdline.txt').trim())} ${masks}`],
    ...['-netdev', `user,id=net,restrict=on,${forwards}`],
    ...['uart', 'shell', 'device'].flatMap((name) => ['-chardev', `socket,id=${name},path=${socket(name)}`]),
    ...['-qmp', `unix:${socket('qmp')}`, '-qtest', `unix:${socket('qtest')}`, '-qtest-log', 'none'],
  ]);
  void qemu.ended.then((code) => code !== 'SIGKILL' && t.bailout(`QEMU ended: ${qemu.output}`));
  const [uart, shell, device, monitor, qtest] = await Promise.all(
    ['uart', 'shell', 'device', 'qmp', 'qtest'].map((name) => talkTo(t, join(folder, name))),
  );
  const qmp = async (execute, args) => {
    const reply = await monitor.types(
      `${JSON.stringify({ execute, arguments: args })}\n`,
      /^\{"(return|error)".*\r\n/m,
    );
    return JSON.parse(reply.trim().split('\n').at(-1)).return;
  };
  await qmp('qmp_capabilities');
  const gpio = (await qmp('qom-list', { path: '/machine/unattached' })).find(({ type }) => type === 'child<pl061>');
  await qmp('cont');
  return {
    uart,
    device,
    api: `https://127.0.0.1:${apiPort}`,
    started: performance.now(),
    reset: () => qmp('system_reset'),
    powerOff: () => qemu.end('SIGKILL'),
    setPin: (line, level) =>
      qtest.types(`set_irq_in /machine/unattached/${gpio.name} unnamed-gpio-in ${line} ${level}\n`, /OK\n/),
    /** From the PL061's data register. */
    pin: async (line) => (Number((await qtest.types('readl 0x090303fc\n', /OK .*\n/)).slice(3)) >> line) & 1,
    async root(command) {
      const text = await shell.types(`printf '<%s>' out; (${command}) 2>&1 | cat; printf '<%s>' end\n`, /<end>/);
      return text
        .slice(text.indexOf('<out>') + 5, -5)
        .replaceAll('\r', '')
        .trim();
    },
  };
}

module.exports = { BROKER, PATIENCE, flash, boot };
