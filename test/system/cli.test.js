const { closeSync, existsSync, fstatSync, openSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { BIN, gatewayProcess, tidegate } = require('../support/gateway');
const { launch, temporaryFolder } = require('../support/resources');
const { until } = require('../support/wait');

const folder = temporaryFolder(t);
const file = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));
const config = file(
  'tidegate.yaml',
  `dataDir: data
sources:
  web: { type: http }
  meter:
    type: serial
    path: /dev/absent
    format: csv
    columns: [n, place]
    filters:
      - { type: partition, source: place, components: [{ name: site, position: 1 }], onError: discard }
`,
);

t.test('check opens nothing, and exit codes tell mistakes from failures', async (t) => {
  t.match(tidegate(['check', '-c', config]), { status: 0, stdout: /is valid: 2 sources, 0 outputs/ });
  t.equal(tidegate(['check'], { cwd: folder }).status, 0);
  t.notOk(existsSync(join(folder, 'data')));
  const bad = file('bad.yaml', 'nmae: x');
  for (const command of ['check', 'run']) {
    t.same(tidegate([command, '-c', bad]), {
      status: 2,
      stdout: '',
      stderr: `${bad}:1: unknown option "nmae". Did you mean "name"?\n`,
    });
  }
  t.match(tidegate(['chekc']), { status: 2, stderr: /Did you mean "check"/ });
  t.match(tidegate(['check', '--fast']), { status: 2, stderr: /Usage: tidegate check/ });
  t.match(tidegate(['run', '-c', join(folder, 'none')]), { status: 2, stderr: /no such file/ });
  t.match(tidegate(['run', '-c', file('blocked.yaml', 'dataDir: tidegate.yaml/x')]), {
    status: 1,
    stderr: /^cannot use .* Set dataDir/,
  });
  t.equal(JSON.parse(tidegate(['schema']).stdout).title, 'Tidegate configuration');
});

t.test('a file that cannot be used is explained in words, and sudo is not offered where it cannot help', async (t) => {
  const absent = join(folder, 'absent/file');
  const blocked = file('under-a-file.yaml', 'dataDir: tidegate.yaml/x');
  for (const [args, stderr] of [
    [['init', '-c', absent], `cannot write ${absent}: no such file or directory.`],
    [['preview', '-c', config, 'meter', absent], `cannot read ${absent}: no such file or directory.`],
    [['cert', '-c', config, 'import', absent], `cannot import ${absent}: no such file or directory.`],
    [['passwd', '-c', blocked], `cannot write in ${config}/x: not a directory.`],
  ])
    t.equal(tidegate(args, { input: 'long enough\n' }).stderr, `${stderr}\n`);
  t.match(tidegate(['id', '-c', blocked]).stderr, /^cannot use .*: not a directory\n$/);
});

t.test('help is about the command that was asked about, and a near miss is told the way', async (t) => {
  for (const args of [
    ['run', '--help'],
    ['help', 'run'],
  ]) {
    const { status, stdout } = tidegate(args);
    t.equal(status, 0);
    t.match(stdout, /^Usage: tidegate run -c FILE/);
    t.notMatch(stdout, /preview/);
  }
  t.match(tidegate(['--help']).stdout, /^Usage: tidegate COMMAND[^]*preview/);
  for (const word of ['reload', 'watch', 'log'])
    t.match(tidegate([word]), { status: 2, stderr: `Did you mean "tidegate console ${word}"?` });
  t.match(tidegate(['-c', config, 'check']), { status: 2, stderr: /^the command comes first, before "-c"/ });
});

t.test('with no file at all, init is offered', { skip: existsSync('/etc/tidegate/tidegate.yaml') }, async (t) => {
  const cwd = temporaryFolder(t);
  for (const command of ['run', 'check', 'status'])
    t.match(tidegate([command], { cwd }), { status: 2, stderr: /no such file\. .* tidegate init\n$/ });
  t.notMatch(tidegate(['check', '-c', 'tidegate.yaml'], { cwd }).stderr, /init/);
});

t.test('preview runs a capture through the format and the filters', async (t) => {
  const capture = '1,/north/3\r\n2\r\n3,4\r\n5,south';
  const results = [
    tidegate(['preview', '-c', config, 'meter'], { input: capture }),
    tidegate(['preview', '-c', config, 'meter', file('capture', Buffer.from(`\ufeff${capture}`, 'utf16le'))]),
  ];
  for (const { status, stdout, stderr } of results) {
    t.equal(status, 0);
    t.same(
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .map(({ id, asset, readings }) => [id, asset, readings]),
      [
        [1, 'meter', { n: 1, place: '/north/3', site: 'north' }],
        [2, 'meter', { n: 5, place: 'south', site: 'south' }],
      ],
    );
    t.match(stderr, /^discarded: expected 2 fields, found 1: "2"\ndropped by the partition filter: .*"n":3/);
  }
  t.match(
    tidegate(['preview', '-c', config, 'web'], { input: '[{"asset":"a","readings":{"n":1}}]' }).stdout,
    /"asset":"a".*"n":1/,
  );
  t.match(tidegate(['preview', '-c', config, 'metre']), { status: 2, stderr: /Did you mean "meter"/ });
});

t.test('under journald, lines carry a priority and no time', async (t) => {
  const gateway = await gatewayProcess(
    t,
    { sources: { line: { type: 'serial', path: '/dev/absent' } } },
    { start: false },
  );
  const journal = join(folder, 'journal');
  const fd = openSync(journal, 'w');
  const { dev, ino } = fstatSync(fd);
  launch(t, BIN, ['run', '-c', gateway.file], {
    stdio: ['ignore', 'ignore', fd],
    env: { JOURNAL_STREAM: `${dev}:${ino}` },
  });
  closeSync(fd);
  await until('it is up', () => readFileSync(journal, 'utf8').includes('listening'));
  t.match(
    readFileSync(journal, 'utf8'),
    /^<6>gateway: gw is starting[^]*^<4>sources.line: \/dev\/absent is not there/m,
  );
});

t.test('what is not configured is not loaded', async (t) => {
  const script = `require(${JSON.stringify(require.resolve('../../dist'))})
    .startGateway({ dataDir: process.argv[1], api: { enabled: false }, sources: { s: { type: 'system' } } })
    .then((gateway) => gateway.stop()).then(() => console.log(Object.keys(require.cache).join()))`;
  const child = launch(t, process.execPath, ['-e', script, join(folder, 'lean')]);
  t.equal(await child.ended, 0, 'and a stopped gateway leaves nothing running');
  t.match(child.printed, /node_modules\/lmdb/);
  t.notMatch(child.printed, /node_modules\/(mqtt|aedes|serialport|re2js|ws)\/|dist\/http/);
});

t.test('a line that is not UTF-8 gets a warning, as its code page is a guess', async (t) => {
  const file = join(temporaryFolder(t), 'tidegate.yaml');
  writeFileSync(file, Buffer.concat([Buffer.from('# é\r\n'), Buffer.from('name: pümp', 'latin1')]));
  t.match(tidegate(['check', '-c', file]), {
    status: 0,
    stdout: /^\S+:2: this was read as Windows-1252.*\n.* is valid/,
  });
});

t.test('the demo shows readings of both its sources', async (t) => {
  const demo = launch(t, BIN, ['demo']);
  await until(
    'both have come',
    () => /^tidegate\/demo\/board .*"load"/m.test(demo.printed) && /^tidegate\/demo\/pump /m.test(demo.printed),
  );
  t.match(demo.printed, /"readings":\{"pressure":4.2,"temperature":21.5\}/);
  const [, page, password] = /The page is at (\S+) and its password is (\w+)/.exec(demo.printed);
  t.match(await (await fetch(page)).text(), '<title>Tidegate');
  t.equal((await fetch(`${page}tidegate/configuration`, { headers: { Authorization: password } })).status, 200);
  t.equal(await demo.end('SIGINT'), 0);
});
