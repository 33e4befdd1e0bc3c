const { browser } = require('../support/browser');
const { poll, until } = require('../support/wait');
const { tidegate } = require('./contenders');
const { lines, rig, usage } = require('./rig');

/** Draws a buffer of `count` readings, each time in a gateway that has just started and so has indexed nothing. */
async function page(t, { count }) {
  const { device, broker, firstReading, pour, hasCome } = await rig(t);
  const start = await tidegate(t, { device, broker, batch: 500 });
  let child = start();
  await firstReading();
  await pour(lines(count))();
  await until('all have come', () => hasCome(count - 1), 120_000);
  const restart = async () => {
    await child.end();
    child = start();
    await poll('it answers', child.status);
  };
  const timed = async (work) => {
    const began = performance.now();
    await work();
    return performance.now() - began;
  };
  const chart = async () => {
    const { readings } = await (await fetch(`${child.api}/tidegate/chart?asset=pump`)).json();
    if (readings < count) throw new Error(`only ${readings} readings were drawn`);
  };

  await restart();
  const [firstMs, laterMs] = [await timed(chart), await timed(chart)];

  // The longest wait for another request, meanwhile, is the longest that the loop was held.
  await restart();
  let [stallMs, drawing] = [0, true];
  const drawn = chart().finally(() => (drawing = false));
  while (drawing) stallMs = Math.max(stallMs, await timed(child.status));
  await drawn;

  await restart();
  const tab = await (await browser(t)).newPage();
  await tab.goto(`${child.api}/#log`);
  await tab.locator('table').waitFor();
  const pageMs = await tab.locator('main').evaluate(
    (main) =>
      new Promise((resolve) => {
        const [window, began] = [main.ownerDocument.defaultView, performance.now()];
        const look = () =>
          main.querySelectorAll('.chart .band').length === 4
            ? resolve(performance.now() - began)
            : window.requestAnimationFrame(look);
        window.location.hash = '';
        look();
      }),
  );
  if (!/^1,0\d\d,\d+ readings/m.test(await tab.locator('main').innerText())) throw new Error('the page drew too few');
  return { firstMs, laterMs, pageMs, stallMs, privateMiB: usage(child).private };
}

module.exports = { page };
