const { setTimeout: sleep } = require('node:timers/promises');

/** Resolves with the first truthy result of `condition`. One that throws counts as not yet. */
async function until(what, condition, deadline = 30_000) {
  const end = performance.now() + deadline;
  for (;;) {
    let cause;
    try {
      const result = await condition();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > end) throw new Error(`gave up waiting until ${what}`, { cause });
    await sleep(10);
  }
}

/** from, from + 1, ... with `length` numbers in all. */
const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index);

module.exports = { until, range, sleep };
