const { readSync, rmSync, symlinkSync, writeSync } = require('node:fs');
const { join } = require('node:path');
const { openPty } = require('../../dist/hardware/pty');
const { temporaryFolder } = require('./resources');
const { sleep } = require('./wait');

/** A serial device on a pty, under a name that lasts through unplugging. */
function serialDevice(t, { plugged = true } = {}) {
  let pty;
  let heard = '';
  const device = {
    path: join(temporaryFolder(t), 'ttyUSB0'),
    /** The device's end, for another program to write to. */
    fd: () => pty.fd,
    plug() {
      pty = openPty();
      symlinkSync(pty.path, device.path);
    },
    unplug() {
      rmSync(device.path, { force: true });
      pty?.close();
      pty = undefined;
    },
    /** Waits while the pty is full. Ends early if the device is unplugged. */
    async write(data) {
      const bytes = Buffer.from(data);
      for (let at = 0, own = pty; at < bytes.length && pty === own;) {
        try {
          at += writeSync(pty.fd, bytes, at);
        } catch (error) {
          if (error.code !== 'EAGAIN') throw error;
          await sleep(1);
        }
      }
    },
    /** All that the gateway has sent so far. */
    heard() {
      const bytes = Buffer.alloc(4096);
      try {
        heard += bytes.toString('latin1', 0, readSync(pty.fd, bytes));
      } catch (error) {
        if (error.code !== 'EAGAIN') throw error;
      }
      return heard;
    },
  };
  if (plugged) device.plug();
  t.teardown(device.unplug);
  return device;
}

module.exports = { serialDevice };
