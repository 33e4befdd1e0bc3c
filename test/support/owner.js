/** Gives `work` something with a `teardown`, as a tap test has, for scripts that run outside tap. */
async function owning(work) {
  const cleanups = [];
  try {
    return await work({ teardown: (cleanup) => cleanups.unshift(cleanup) });
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
}

module.exports = { owning };
