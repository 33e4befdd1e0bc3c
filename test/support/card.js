const { execFileSync } = require('node:child_process');
const { closeSync, mkdirSync, openSync, renameSync, truncateSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { temporaryFolder } = require('./resources');

const ioctl = require('koffi').load(null).func('int ioctl(int fd, unsigned long request, const uint32_t *flags)');
const EXT4_IOC_SHUTDOWN = 0x8004587d;
const NO_LOG_FLUSH = 2;

const run = (command, ...args) =>
  execFileSync(command, args, { stdio: 'pipe', env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });

/** An ext4 file system on a loop device. It needs root. */
function card(t, megabytes) {
  const folder = temporaryFolder(t);
  const [image, path] = [join(folder, 'card.img'), join(folder, 'card')];
  writeFileSync(image, '');
  truncateSync(image, megabytes * 2 ** 20);
  mkdirSync(path);
  run('mkfs.ext4', '-q', '-m', '0', '-b', '4096', image);
  const mount = (options = 'rw') => run('mount', '-o', `loop,${options}`, image, path);
  mount();
  t.teardown(() => void run('umount', '--lazy', path));
  return {
    path,
    /** From now on nothing reaches the device, and what was not synced is gone. */
    cutPower() {
      const fd = openSync(path, 'r');
      const result = ioctl(fd, EXT4_IOC_SHUTDOWN, [NO_LOG_FLUSH]);
      closeSync(fd);
      if (result !== 0) throw new Error('the file system did not shut down');
    },
    reboot() {
      run('umount', path);
      // A mount namespace made meanwhile, as by `ip netns exec`, keeps the dead file system alive, and mounting the
      // same file would give that one back.
      run('cp', '--sparse=always', image, `${image}.new`);
      renameSync(`${image}.new`, image);
      mount();
    },
    remount: (options) => run('mount', '-o', `remount,${options}`, path),
    /** Makes every write to these files fail, even through a descriptor that is already open. */
    freeze: (on, ...files) => run('chattr', on ? '+i' : '-i', ...files),
  };
}

module.exports = { card };
