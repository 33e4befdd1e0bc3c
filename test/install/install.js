// Installs what is committed, as a user would. It needs the npm registry.
const { execFileSync } = require('node:child_process');
const { readdirSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { mosquitto, subscribe } = require('../support/broker');
const { serialDevice } = require('../support/device');
const { gatewayProcess, ROOT } = require('../support/gateway');
const { temporaryFolder } = require('../support/resources');

const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe', env: { ...process.env, NODE_OPTIONS: '' } });

function packed(folder) {
  run(folder, 'git', 'clone', ROOT, 'clone');
  run(join(folder, 'clone'), 'npm', 'pack', '--pack-destination', folder);
  return join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.tgz')),
  );
}

for (const [name, source] of Object.entries({ 'npm pack': packed, 'a git URL': () => `git+file://${ROOT}` })) {
  for (const global of [true, false]) {
    t.test(`from ${name}, ${global ? 'globally' : 'into a project'}`, async (t) => {
      const [folder, prefix] = [temporaryFolder(t), temporaryFolder(t)];
      const flags = !global ? [] : source === packed ? ['--global'] : ['--global', '--install-links'];
      run(folder, 'npm', 'install', ...flags, '--prefix', prefix, source(folder));
      const [broker, device] = [await mosquitto(t), serialDevice(t)];
      const got = await subscribe(t, broker.url);
      const sources = { line: { type: 'serial', path: device.path, format: 'csv', columns: ['n'] } };
      const bin = join(prefix, global ? 'bin' : 'node_modules/.bin', 'tidegate');
      await gatewayProcess(t, { sources, outputs: { cloud: { type: 'mqtt', url: broker.url } } }, { bin });
      await device.write('\n1\n2\n');
      await got.count(2);
      t.same(got.values(), [1, 2]);
      if (global) return;
      const script = 'import { startGateway } from "tidegate"; console.log(typeof startGateway)';
      t.equal(run(prefix, process.execPath, '--input-type=module', '-e', script), 'function\n');
    });
  }
}

t.test('from a git URL, globally, it asks for the flag that npm needs', async (t) => {
  const prefix = temporaryFolder(t);
  t.throws(
    () => run(prefix, 'npm', 'install', '--global', '--prefix', prefix, `git+file://${ROOT}`),
    /Add --install-links/,
  );
});
