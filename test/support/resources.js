const { spawn } = require('node:child_process');
const { mkdtempSync, rmSync } = require('node:fs');
const net = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

/** `t` is a tap test, or anything else with a `teardown` that runs its functions newest first. */
function temporaryFolder(t) {
  // The dot is on purpose: lmdb takes a name with one for a file.
  const folder = mkdtempSync(join(tmpdir(), 'tidegate.test-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

// Below the kernel's own range, so that no outgoing connection takes the port of a server that is down for a while.
let nextPort = 10_000 + (process.pid % 110) * 200;

async function freePort() {
  for (;;) {
    const port = nextPort++;
    const server = net.createServer();
    const free = await new Promise((resolve) =>
      server.once('error', () => resolve(false)).listen(port, '127.0.0.1', () => resolve(true)),
    );
    if (free) return new Promise((resolve) => server.close(() => resolve(port)));
  }
}

/** Starts a program that the test owns. `output` gathers its standard error, and `printed` its standard output. */
function launch(t, command, args, options = {}) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, NODE_OPTIONS: '', ...options.env };
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options, env });
  children.add(child);
  Object.assign(child, { output: '', printed: '' });
  child.stderr?.setEncoding('utf8').on('data', (text) => (child.output += text));
  if (!options.keepStdout) child.stdout?.setEncoding('utf8').on('data', (text) => (child.printed += text));
  child.ended = new Promise((resolve, reject) => {
    child.once('error', reject).once('close', (code, signal) => {
      children.delete(child);
      resolve(code ?? signal);
    });
  });
  child.end = (signal = 'SIGTERM') => {
    child.kill(signal);
    return child.ended;
  };
  t.teardown(() => child.end('SIGKILL'));
  return child;
}

function accepts(port) {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1');
    socket.once('error', () => resolve(false)).once('connect', () => resolve(Boolean(socket.destroy())));
  });
}

/** Options for a test that mounts file systems or makes namespaces. In CI it is never skipped. */
const needsRoot = process.getuid() === 0 || process.env.CI ? {} : { skip: 'needs root' };

module.exports = { temporaryFolder, freePort, launch, accepts, needsRoot };
