const { setTimeout: sleep } = require('node:timers/promises');

async function wait(what, condition, deadline, pause) {
  const began = performance.now();
  for (;;) {
    let cause;
    try {
      const result = await condition();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    const waited = performance.now() - began;
    if (waited > deadline) throw new Error(`gave up waiting until ${what}`, { cause });
    await sleep(pause(waited));
  }
}

/** Resolves with the first truthy result of `condition`. One that throws counts as not yet. */
const until = (what, condition, deadline = 30_000) => wait(what, condition, deadline, () => 10);

/** As `until`, but asks ever less often. It is for a lasting state that takes a request or a process to learn. */
const poll = (what, condition, deadline = 30_000) =>
  wait(what, condition, deadline, (waited) => Math.min(10 + waited / 3, 1000));

/** from, from + 1, ... with `length` numbers in all. */
const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index);

module.exports = { until, poll, range, sleep };
