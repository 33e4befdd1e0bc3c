// Runs test files under tap. Its own command would load a module tracer and source maps into each of them, and into
// every gateway and command that they start, at up to a second of CPU each.
const { readdirSync, statSync } = require('node:fs');
const { basename, join, relative } = require('node:path');
const t = require('tap');

const TIMEOUT_SECONDS = 240;

/** A test file ends too soon for inlining to repay its cost. The programs that it starts do not get this. */
const FLAGS = ['--no-turbo-inlining'];

/** These take longest, so they start first and the short ones fill the end. */
const LONGEST = [
  'routing',
  'remote-nat',
  'remote',
  'opcua-security',
  'opcua-source',
  'uplink',
  'crash',
  'console',
  'page',
];

const rank = (file) => LONGEST.indexOf(basename(file, '.test.js')) + 1 || LONGEST.length + 1;

const filesIn = (path) =>
  statSync(path).isDirectory()
    ? readdirSync(path, { recursive: true })
        .filter((name) => name.endsWith('.test.js'))
        .map((name) => join(path, name))
    : [path];

const paths = process.argv.length > 2 ? process.argv.slice(2) : [__dirname];
const files = paths.flatMap(filesIn).map((file) => relative('.', file));
if (files.length === 0) throw new Error(`there are no tests in ${paths.join(', ')}`);

// Every Node process would parse these certificates as it starts, and no test talks to a host that they vouch for.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, TAP_TIMEOUT: TIMEOUT_SECONDS };
env.PATH += `:${join(__dirname, '../.cache/bin')}`;

t.setTimeout(0);
t.jobs = 3;
t.plan(files.length);
for (const name of files.sort().sort((a, b) => rank(a) - rank(b))) {
  // t.spawn adds the tracer to NODE_OPTIONS, so env(1) puts back what was there.
  const command = [`NODE_OPTIONS=${process.env.NODE_OPTIONS ?? ''}`, process.execPath, ...FLAGS, name];
  t.spawn('env', command, {
    name,
    env,
    buffered: files.length > 1,
    timeout: TIMEOUT_SECONDS * 1000,
    at: null,
    stack: '',
  });
}
