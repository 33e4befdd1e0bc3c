// Usage: ./build.sh bench [SECTION...]. RUNS sets how many runs each median is taken over.
const { cpus } = require('node:os');
const { owning } = require('../support/owner');
const { installNodeRed, nodeRed, tidegate } = require('./contenders');
const { fleet } = require('./fleet');
const { latency, latencyWhileDraining } = require('./latency');
const { modbus } = require('./modbus');
const { serving, subscribed } = require('./opcua');
const { page } = require('./page');
const { remote, sharedModem } = require('./remote');
const { backlog, trickle } = require('./storage');
const { brokerLimit, throughput } = require('./throughput');

const RUNS = Number(process.env.RUNS ?? 5);

/** Every reading passes all four, as `n` always changes, so that the rest of the gateway has no less to do. */
const FILTERS = [
  { type: 'scale', datapoint: 'pressure', factor: 0.1 },
  { type: 'expression', name: 'dewPoint', expression: 'temperature - (100 - humidity) / 5' },
  { type: 'conformance', rules: [{ datapoint: 'temperature', required: true, type: 'number', min: -40, max: 85 }] },
  { type: 'delta' },
];

/** Runs the cases in turn, so that a drift in the machine's speed touches them alike, and prints their medians. */
async function medians(cases, runs = RUNS) {
  const results = Object.fromEntries(Object.keys(cases).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    for (const [name, work] of Object.entries(cases)) results[name].push(await owning(work));
  }
  const median = (all, key) => all.map((each) => each[key]).sort((a, b) => a - b)[all.length >> 1];
  print(
    Object.entries(results).map(([name, all]) => [
      name,
      Object.fromEntries(Object.keys(all[0]).map((key) => [key, median(all, key)])),
    ]),
  );
}

function print(rows) {
  const rounded = (row) =>
    Object.fromEntries(Object.entries(row).map(([key, value]) => [key, Number(value.toPrecision(3))]));
  console.table(Object.fromEntries(rows.map(([name, row]) => [name, rounded(row)])));
}

const SECTIONS = {
  single: () =>
    medians({
      Tidegate: (t) => throughput(t, tidegate, { batch: 1, count: 200_000 }),
      'Tidegate, MQTT 3.1.1': (t) => throughput(t, tidegate, { batch: 1, version: '3.1.1', count: 200_000 }),
      'Node-RED': (t) => throughput(t, nodeRed, { batch: 1, count: 200_000 }),
      "Mosquitto's limit": (t) => brokerLimit(t, { count: 200_000 }),
    }),
  batched: () =>
    medians({
      Tidegate: (t) => throughput(t, tidegate, { batch: 500, count: 1e6 }),
      'Tidegate, four filters': (t) => throughput(t, tidegate, { batch: 500, count: 1e6, filters: FILTERS }),
      'Node-RED': (t) => throughput(t, nodeRed, { batch: 500, count: 1e6 }),
    }),
  latency: () =>
    medians(
      {
        Tidegate: (t) => latency(t, tidegate),
        'Node-RED': (t) => latency(t, nodeRed),
        'Tidegate, while another output drains': (t) => latencyWhileDraining(t, tidegate),
      },
      Math.min(RUNS, 3),
    ),
  backlog: () =>
    medians(
      { '500,000': (t) => backlog(t, { count: 5e5 }), '5,000,000': (t) => backlog(t, { count: 5e6 }) },
      Math.min(RUNS, 3),
    ),
  opcua: async () => {
    await medians(
      {
        Tidegate: (t) => subscribed(t, 'tidegate'),
        'bare client': (t) => subscribed(t, 'bare'),
        'bare client that publishes': (t) => subscribed(t, 'publishing'),
      },
      Math.min(RUNS, 3),
    );
    await medians({ 'Tidegate as server': serving }, 1);
  },
  modbus: () =>
    medians(
      { 'as 10,000 uint16': (t) => modbus(t, 'uint16'), 'as 5,000 float32': (t) => modbus(t, 'float32') },
      Math.min(RUNS, 3),
    ),
  page: () => medians({ 'a million readings': (t) => page(t, { count: 1e6 }) }),
  fleet: () => medians({ '50 gateways': (t) => fleet(t, { gateways: 50, each: 2000 }) }, 1),
  async remote() {
    if (process.getuid() !== 0) return console.log('Skipped: it needs root, to make network namespaces.');
    await medians({ direct: (t) => remote(t, 'ordinary'), relayed: (t) => remote(t, 'symmetric') });
    return medians({ 'relayed through a modem': sharedModem }, 1);
  },
  async card() {
    if (process.getuid() !== 0) return console.log('Skipped: it needs root, to mount a loop device.');
    const measure = (uplink) => owning((t) => trickle(t, { uplink, seconds: 600 }));
    const [healthy, outage] = await Promise.all([measure(true), measure(false)]);
    return print([
      ['uplink healthy', healthy],
      ['outage', outage],
    ]);
  },
};

async function main() {
  const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
  if (!names.every((name) => Object.hasOwn(SECTIONS, name)))
    throw new Error(`The sections are: ${Object.keys(SECTIONS).join(', ')}`);
  if (names.some((name) => ['single', 'batched', 'latency'].includes(name))) installNodeRed();
  console.log(`${cpus().length} cores, ${cpus()[0].model}, Node ${process.version}`);
  for (const name of names) {
    console.log(`\n${name}`);
    await SECTIONS[name]();
  }
}

main();
