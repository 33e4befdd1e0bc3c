// Installs this machine's package in a container that runs systemd and has no network but loopback.
const { execFileSync } = require('node:child_process');
const { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { version } = require('../../package.json');
const { ROOT } = require('../support/gateway');
const { launch, temporaryFolder } = require('../support/resources');
const { until } = require('../support/wait');

const run = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' }).trim();
const BASE = join(ROOT, '.cache/container.tar');
t.setTimeout(900_000);

t.test('the package installs, starts, reloads, upgrades and is removed', { timeout: 900_000 }, async (t) => {
  if (!existsSync(BASE)) {
    const [host] = run('apt-get', 'indextargets', '--format', '$(REPO_URI)', 'Label: Debian').split('\n');
    const options = ['--variant=essential', '--format=tar', '--include=systemd,libstdc++6,libatomic1'];
    run('mmdebstrap', ...options, 'bookworm', `${BASE}.part`, ...[process.env.DEBIAN_MIRROR ?? host].filter(Boolean));
    renameSync(`${BASE}.part`, BASE);
  }
  const root = join(temporaryFolder(t), 'root');
  mkdirSync(root);
  run('tar', '-xf', BASE, '-C', root);
  copyFileSync(join(ROOT, `out/tidegate_${version}_${run('dpkg', '--print-architecture')}.deb`), join(root, 'it.deb'));
  const container = launch(t, 'systemd-nspawn', ['--register=no', '--keep-unit', '--private-network', '-bD', root]);
  t.teardown(() => container.end());
  const children = `/proc/${container.pid}/task/${container.pid}/children`;
  const inside = (script) => run('nsenter', '-a', '-t', readFileSync(children, 'utf8').trim(), 'sh', '-ec', script);
  await until('systemd is up', () => inside('systemctl is-active multi-user.target'));

  inside('dpkg -i /it.deb');
  t.match(inside('systemctl show tidegate -p ActiveState -p StatusText'), /^(?=[^]*=active)[^]*green: 1 of 1 sources/);
  t.equal(inside('stat -c "%U %a" /var/lib/tidegate/console.sock'), 'tidegate 600');
  t.throws(() => inside('setpriv --reuid=nobody --regid=nogroup --clear-groups tidegate status'), /Try sudo/);
  inside('echo correct horse | tidegate passwd');
  t.equal(inside('stat -c %U /var/lib/tidegate/console-password'), 'tidegate');

  const file = join(root, 'etc/tidegate/tidegate.yaml');
  const starter = readFileSync(file, 'utf8');
  writeFileSync(file, `${starter}nmae: x\n`);
  t.throws(() => inside('systemctl reload tidegate'), /failed/, 'a bad file fails the reload');
  writeFileSync(file, `${starter}name: mine\n`);
  inside('systemctl reload tidegate');
  await until('it has reloaded', () => inside('tidegate status').startsWith('mine:'));

  const [before, pid] = [inside('tidegate export'), inside('systemctl show tidegate -p MainPID')];
  inside(
    'dpkg-deb -R /it.deb /next; sed -i "s/^Version: .*/&+1/" /next/DEBIAN/control; dpkg-deb -Znone -b /next /next.deb',
  );
  inside('dpkg -i /next.deb');
  t.not(inside('systemctl show tidegate -p MainPID'), pid, 'an upgrade restarts it');
  t.match(inside('tidegate status'), /^mine:/, 'with the same configuration');
  t.ok(before !== '' && inside('tidegate export').startsWith(before), 'and the same buffer');
  t.equal(
    inside(`cd /usr/lib/tidegate; ./node -p 'typeof require("onoff").Gpio + process.version.slice(0, 3)'`),
    'functionv24',
  );

  inside('dpkg --purge tidegate');
  t.same(
    ['etc/tidegate', 'usr/lib/tidegate', 'var/lib/tidegate/data.mdb'].map((it) => existsSync(join(root, it))),
    [false, false, true],
  );
});
