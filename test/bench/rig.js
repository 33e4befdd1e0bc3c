const { closeSync, fstatSync, openSync, readdirSync, readFileSync, readSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { mosquitto } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { launch, temporaryFolder } = require('../support/resources');
const { sleep, until } = require('../support/wait');
const { TOPIC } = require('./contenders');

const noise = (size) => Math.round(Math.random() * size);

/** A counter and three noisy sensors. Noise is the hard case for compression. */
const line = (n) => `${n},${(200 + noise(50)) / 10},${40 + noise(20)},${(10_000 + noise(200)) / 10}\n`;

const lines = (count) => Array.from({ length: count }, (_, n) => line(n)).join('');

/** A pty, a Mosquitto, and a mosquitto_sub that writes to a file so that counting costs little. */
async function rig(t) {
  const [device, broker, folder] = [serialDevice(t), await mosquitto(t, { persistent: false }), temporaryFolder(t)];
  const received = join(folder, 'received');
  const fd = openSync(received, 'w+');
  t.teardown(() => closeSync(fd));
  launch(t, 'mosquitto_sub', ['-h', '127.0.0.1', '-p', `${broker.port}`, '-i', 'counter', '-q', '1', '-t', TOPIC], {
    stdio: ['ignore', fd, 'ignore'],
  });
  await until('the subscriber is there', () => broker.process.output.includes(' as counter '));
  const tail = Buffer.alloc(200);
  const hasCome = (n) =>
    tail
      .toString('latin1', 0, readSync(fd, tail, 0, 200, Math.max(0, fstatSync(fd).size - 200)))
      .includes(n === undefined ? '"n":' : `"n":${n},`);
  return {
    device,
    broker,
    hasCome,
    /** Sends lines until one comes through. */
    async firstReading() {
      while (!hasCome(-1)) {
        await device.write(line(-1));
        await sleep(10);
      }
    },
    /** Has `cat` write the text to the device as fast as it is taken. */
    pour(text, to = device) {
      writeFileSync(join(folder, 'lines'), text);
      return () => launch(t, 'cat', [join(folder, 'lines')], { stdio: ['ignore', to.fd(), 'ignore'] }).ended;
    },
    /** Throws unless readings 0 to `count` - 1 came, once each and in order. */
    verify(count) {
      const all = readFileSync(received);
      let next = 0;
      for (let at = all.indexOf('"n":'); at >= 0; at = all.indexOf('"n":', at + 4)) {
        const n = parseInt(all.toString('latin1', at + 4, at + 14));
        if (n >= 0 && n !== next++) throw new Error(`reading ${n} came in place of ${next - 1}`);
      }
      if (next !== count) throw new Error(`${next} of ${count} readings came`);
    },
  };
}

/** A whole process, all its threads included: CPU seconds, and memory in MiB. */
function usage({ pid }) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const mebibytes = (name) => Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)[1]) / 1024;
  const nanoseconds = (task) => parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'));
  const cpu = readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + nanoseconds(task), 0) / 1e9;
  return { cpu, resident: mebibytes('VmRSS'), peak: mebibytes('VmHWM'), private: mebibytes('RssAnon') };
}

module.exports = { rig, line, lines, usage };
