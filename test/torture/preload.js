// Loaded into the gateway under trial.

// With no clock battery every start is in 2020, so the clock cannot help to keep ids apart.
const { now } = Date;
const behind = now() - Date.UTC(2020, 0, 1);
Date.now = () => now() - behind;

// The control: a gateway that does not sync must fail the trial.
if (process.env.TRIAL_WITHOUT_SYNC) {
  const lmdb = require('lmdb');
  const { open } = lmdb;
  lmdb.open = (options) => open({ ...options, noSync: true });
}
