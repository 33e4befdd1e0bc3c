const { owning } = require('../support/owner');
const { trial } = require('./trial');

const seed = Number(process.env.SEED ?? Date.now() % 1e6);
const TRIALS = {
  '200 kill -9': { rounds: 200 },
  '100 power cuts': { rounds: 100, powerCuts: true },
  '10 power cuts, no sync': { rounds: 10, powerCuts: true, withoutSync: true },
};

async function main() {
  if (process.getuid() !== 0) throw new Error('The power cuts need root, to mount a loop device.');
  console.log(`SEED=${seed}`);
  const results = {};
  for (const [name, options] of Object.entries(TRIALS)) {
    console.log(`Running ${name}`);
    const { lost, reusedIds, outOfOrder, repairs } = (results[name] = await owning((t) =>
      trial(t, { ...options, seed }),
    ));
    const passed = options.withoutSync ? lost > 0 : lost + reusedIds + outOfOrder + repairs === 0;
    if (!passed) process.exitCode = 1;
  }
  console.table(results);
  console.log(
    process.exitCode ? 'FAILED' : 'Passed: nothing acknowledged was lost, except by the control that does not sync.',
  );
}

main();
