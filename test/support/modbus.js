const { existsSync } = require('node:fs');
const { join } = require('node:path');
const { freePort, launch, temporaryFolder } = require('./resources');
const { until } = require('./wait');

/** Values at consecutive addresses. */
const from = (address, values) => Object.fromEntries(values.map((value, index) => [address + index, value]));

/** Debian's pymodbus with these units, reached by `url`, `rtuUrl`, and with `serial` by `path`. */
async function modbusDevice(t, units, { serial = false } = {}) {
  const [port, rtuPort, folder] = [await freePort(), await freePort(), temporaryFolder(t)];
  const [path, far] = [join(folder, 'near'), join(folder, 'far')];
  if (serial) {
    launch(t, 'socat', [`pty,raw,echo=0,link=${path}`, `pty,raw,echo=0,link=${far}`]);
    await until('the cable is there', () => existsSync(path) && existsSync(far));
  }
  const self = {
    url: `tcp://127.0.0.1:${port}`,
    rtuUrl: `rtu+tcp://127.0.0.1:${rtuPort}`,
    path,
    async start() {
      self.process = launch(t, '/usr/bin/python3', [join(__dirname, 'modbus-device.py')], { stdio: 'pipe' });
      self.process.stdin.end(JSON.stringify({ units, port, rtuPort, ...(serial && { serial: far }) }));
      await until('pymodbus listens', () => self.process.printed || self.process.exitCode !== null);
      if (!self.process.printed) throw new Error(self.process.output);
    },
  };
  await self.start();
  return self;
}

module.exports = { modbusDevice, from };
