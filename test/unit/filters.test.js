const t = require('tap');
const { Reading } = require('../../dist');
const { FilterChain } = require('../../dist/filters/chain');
const { filtering } = require('../support/configure');

const components = (...names) => names.map((name, index) => ({ name, position: index + 1 }));
const path = {
  type: 'partition',
  source: 'path',
  components: components('org', 'factory', 'line', 'machine'),
  sourceHandling: 'remove',
};
const row = {
  type: 'partition',
  source: 'data',
  separator: ',',
  components: components('id', 'temperature', 'status'),
  sourceHandling: 'remove',
};
const short = { path: '/acme/factory1' };
const speed = {
  type: 'conformance',
  rules: [{ datapoint: 'speed', required: true, type: 'number', min: 0, max: 100 }],
};
const typed = (type) => ({ type: 'conformance', rules: [{ datapoint: 'v', type }], action: 'remove' });

// The filter, a reading of the asset "pump", its datapoints afterwards, and its asset if that changes.
const CASES = {
  'partition splits a path': [
    path,
    { path: '/acme/factory1/line5/machine12' },
    { org: 'acme', factory: 'factory1', line: 'line5', machine: 'machine12' },
  ],
  'partition splits a row, and keeps the source by default': [
    { ...row, sourceHandling: undefined },
    { data: 'sensor1,25.5,active' },
    { data: 'sensor1,25.5,active', id: 'sensor1', temperature: '25.5', status: 'active' },
  ],
  'partition fills in defaults': [
    { ...path, components: path.components.map((each) => ({ ...each, default: `no ${each.name}` })) },
    short,
    { org: 'acme', factory: 'factory1', line: 'no line', machine: 'no machine' },
  ],
  'partition keeps an empty part': [
    row,
    { data: 'sensor1,,active' },
    { id: 'sensor1', temperature: '', status: 'active' },
  ],
  'partition keeps a leading empty part of a row': [row, { data: ',1,a' }, { id: '', temperature: '1', status: 'a' }],
  'partition skips a leading separator when told': [
    { ...row, separator: '::', skipLeading: true },
    { data: '::a::b::c' },
    { id: 'a', temperature: 'b', status: 'c' },
  ],
  'partition keeps a leading slash when told': [
    { ...path, skipLeading: false },
    short,
    { org: '', factory: 'acme', line: 'factory1', machine: '' },
  ],
  'partition ignores missing parts': [{ ...path, missing: 'ignore' }, short, { org: 'acme', factory: 'factory1' }],
  'partition labels an error and changes nothing else': [
    { ...path, missing: 'error' },
    short,
    { ...short, SplitError: 'Split Failed' },
  ],
  'partition has a label of your own': [
    { ...path, errorLabelName: 'e', errorLabelValue: 'bad' },
    { path: 5 },
    { path: 5, e: 'bad' },
  ],
  'partition renames on an error': [{ ...path, onError: 'rename' }, { x: 1 }, { x: 1 }, 'SplitErrorAsset'],
  'partition renames as you say': [{ ...path, onError: 'rename', errorAssetName: 'odd' }, { x: 1 }, { x: 1 }, 'odd'],
  'partition discards on an error': [{ ...path, onError: 'discard' }, { x: 1 }, undefined],
  'partition can replace its source': [{ ...path, components: components('path') }, short, { path: 'acme' }],

  'conformance leaves a good reading alone, bounds included': [speed, { speed: 100 }, { speed: 100 }],
  'conformance labels a failure': [speed, { speed: -1 }, { speed: -1, check: 'fail' }],
  'conformance labels all': [
    { ...speed, action: 'label-all', statusDatapoint: 's', addReason: true },
    { speed: 0 },
    { speed: 0, s: 'pass' },
  ],
  'conformance renames, with the reason': [
    { ...speed, action: 'rename', failedAssetPrefix: 'bad-', addReason: true, reasonDatapoint: 'why' },
    { speed: 101 },
    { speed: 101, why: 'speed is 101, above 100' },
    'bad-pump',
  ],
  'conformance removes': [{ ...speed, action: 'remove' }, { speed: '5' }, undefined],
  'conformance gives every reason': [
    { ...speed, requireAllChecked: true, addReason: true },
    { x: 1 },
    { x: 1, check: 'fail', checkReason: 'speed is missing; x has no rule' },
  ],
  'conformance passes an absent optional datapoint': [typed('string'), { x: 1 }, { x: 1 }],
  'conformance fails a NaN against bounds': [
    { ...typed('any'), rules: [{ datapoint: 'v', min: 0 }] },
    { v: null },
    undefined,
  ],
  'an integer is any whole value': [typed('integer'), '{"v":20.0}', { v: 20 }],
  'an integer is no fraction': [typed('integer'), { v: 20.5 }, undefined],
  'a float may be whole': [typed('float'), { v: 20 }, { v: 20 }],
  'a dictionary is no list': [typed('list'), { v: { a: 1 } }, undefined],

  'scale changes only numbers': [
    { type: 'scale', factor: 0.5, offset: 1 },
    { a: 5, s: '5', b: true },
    { a: 3.5, s: '5', b: true },
  ],
  'scale by a tenth gives clean decimals': [
    { type: 'scale', factor: 0.1, datapoint: 't.*' },
    { temp: 217, n: 3 },
    { temp: 21.7, n: 3 },
  ],
  'a disabled filter does nothing': [{ type: 'scale', factor: 2, enabled: false }, { a: 1 }, { a: 1 }],
  'an asset expression must match the whole name': [{ type: 'scale', factor: 2, asset: 'pu|mp' }, { a: 1 }, { a: 1 }],
  'an asset expression has POSIX classes': [
    { type: 'scale', factor: 2, asset: '^[[:lower:]]{2, 4}$' },
    { a: 1 },
    { a: 2 },
  ],
};

for (const [name, [filter, input, expected, asset = 'pump']] of Object.entries(CASES)) {
  t.test(name, async (t) => t.strictSame((await filtering(filter))(input), expected && [asset, expected]));
}

t.test('an expression that makes a backtracking matcher run for years ends', async (t) => {
  const asset = `${'a'.repeat(100)}!`;
  t.same((await filtering({ type: 'scale', factor: 2, asset: '(a+)+' }))({ n: 1 }, asset), [asset, { n: 1 }]);
});

t.test('a filter that throws costs one reading, and one may give several', async (t) => {
  const failures = [];
  const twice = { type: 'twice', create: () => (reading) => [reading, reading.with('n', -reading.get('n'))] };
  const picky = { type: 'picky', create: () => (reading) => (reading.get('n') === 2 ? reading.nothing() : reading) };
  const chain = new FilterChain([twice, picky], { dropped() {}, failed: (reason) => failures.push(reason) });
  t.same(
    chain.run([1, 2, 3].map((n) => Reading.of('a', [['n', n]], 0))).map((each) => each.get('n')),
    [1, -1, -2, 3, -3],
  );
  t.match(failures, [/the picky filter failed/]);
});
