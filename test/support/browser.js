const { execFileSync } = require('node:child_process');
const { chromium } = require('playwright-core');

/** Chromium, which is kept from looking up or calling anything but loopback. */
async function browser(t) {
  const launched = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim(),
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  t.teardown(() => launched.close());
  return launched;
}

module.exports = { browser };
