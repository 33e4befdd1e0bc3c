const { execFileSync } = require('node:child_process');
const { launch } = require('./resources');

let count = 0;

/** A network namespace with nothing in it but loopback. It needs root. */
function namespace(t) {
  const name = `tidegate-${process.pid}-${count++}`;
  const run = (line) => execFileSync('ip', ['netns', 'exec', name, ...line.split(' ')], { encoding: 'utf8' });
  execFileSync('ip', ['netns', 'add', name]);
  t.teardown(() => void execFileSync('ip', ['netns', 'delete', name]));
  run('ip link set lo up');
  run('sysctl -qw net.ipv6.conf.default.disable_ipv6=1');
  return {
    name,
    run,
    launch: (owner, command, args, options) => launch(owner, 'ip', ['netns', 'exec', name, command, ...args], options),
    /** Joins it to another by a cable called `device` at both ends, on which it is `subnet`.2 and the other .1. */
    cable(other, device, subnet) {
      run(`ip link add ${device} type veth peer name ${device} netns ${other.name}`);
      for (const [side, host] of [
        [other.run, 1],
        [run, 2],
      ]) {
        side(`ip address add ${subnet}.${host}/24 dev ${device}`);
        // Each packet is then counted with its own headers, as on a real link.
        side(`ip link set ${device} gso_max_segs 1 up`);
      }
    },
    /** Bytes received and sent. */
    bytes(device) {
      const [{ stats64 }] = JSON.parse(run(`ip -j -s link show ${device}`));
      return stats64.rx.bytes + stats64.tx.bytes;
    },
  };
}

module.exports = { namespace };
