const { readdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { request } = require('../support/api');
const { browser } = require('../support/browser');
const { certificates } = require('../support/certificates');
const { gatewayProcess, ROOT } = require('../support/gateway');
const { freePort } = require('../support/resources');
const { range } = require('../support/wait');

const HOSTILE = '<img src=x onerror="window.ran=1">';
const PASSWORD = 'open sesame';

t.test('the page, in Chromium', async (t) => {
  const gateway = await gatewayProcess(t, {}, { start: false });
  const settings = {
    name: HOSTILE,
    api: { listen: new URL(gateway.api).host, password: PASSWORD },
    uplinks: { wire: 'lo' },
    sources: { [HOSTILE]: { type: 'serial', path: `/dev/${HOSTILE}` } },
    outputs: { cloud: { type: 'mqtt', url: `mqtt://127.0.0.1:${await freePort()}`, uplinks: false } },
  };
  gateway.configure(settings);
  const [chromium] = await Promise.all([browser(t), gateway.start()]);
  const timestamp = (ago) => new Date(Date.now() - ago * 1000).toISOString();
  await gateway.post(
    range(3000).map((n) => ({ asset: HOSTILE, timestamp: timestamp(n), readings: { [HOSTILE]: n, word: HOSTILE } })),
  );
  await gateway.post([{ asset: '=cmd()', readings: { level: 4 } }]);

  const page = await chromium.newPage({ viewport: { width: 1200, height: 900 } });
  const [errors, urls] = [[], []];
  page.on('pageerror', (error) => errors.push(error)).on('request', (sent) => urls.push(sent.url()));
  let agrees = true;
  page.on('dialog', (dialog) => (agrees ? dialog.accept() : dialog.dismiss()));
  const sees = (text, within = 'body') => t.resolves(page.locator(within).getByText(text).first().waitFor(), `${text}`);
  const press = (name) => page.getByRole('button', { name, exact: true }).click();
  const visit = (name) => page.getByRole('link', { name }).click();
  const downloaded = async (name) =>
    readFileSync(await (await Promise.all([page.waitForEvent('download'), press(name)]))[0].path());
  const logIn = async (password) => {
    await page.locator('dialog input').fill(password);
    await page.keyboard.press('Enter');
  };

  await page.goto(gateway.api);
  await sees(`Not working: ${HOSTILE}, cloud. Readings wait in the buffer.`);
  await sees(/^Cannot connect to .*: nothing is listening there/);
  await sees('3,001 readings waiting.');
  await sees(/At this rate the buffer is full in about \d/);
  await sees('wire (lo)');
  await sees('failing');

  await sees(/^[23]\d\d readings from/);
  await sees(`word ${JSON.stringify(HOSTILE)}`);
  await press('All');
  await sees(/^3,000 readings from/);
  const line = await page.locator('.chart .mean').first().getAttribute('d');
  t.ok(
    line.split('L').length > 400 && line.split('L').length <= 500 && !line.includes('NaN'),
    'a thinned line is drawn',
  );
  await page.locator('.chart svg').scrollIntoViewIfNeeded();
  const box = await page.locator('.chart svg').boundingBox();
  await page.mouse.move(box.x + box.width * 0.4, box.y + 50);
  await page.mouse.down();
  await page.mouse.move(box.x + box.width * 0.6, box.y + 50);
  await page.mouse.up();
  await sees(/^6\d\d readings from/);
  await page.getByLabel('Asset').selectOption('=cmd()');
  await press('5 min');
  await sees(/^1 reading from/);
  await gateway.post([{ asset: '=cmd()', readings: { level: 5 } }]);
  await sees(/^2 readings from/);
  t.match(`${await downloaded('Export CSV')}`, /^id,timestamp,asset,level\r\n.*,'=cmd\(\),4\r\n.*,5\r\n$/);

  const background = () =>
    page.locator('body').evaluate((body) => body.computedStyleMap().get('background-color').toString());
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  t.same([light, await background()], ['rgb(243, 246, 248)', 'rgb(14, 21, 24)']);
  await page.setViewportSize({ width: 360, height: 700 });
  const fits = async (tab) =>
    t.same(
      await page
        .locator('html')
        .evaluate((html) => [html.scrollWidth, html.querySelectorAll('main img, h1 img').length]),
      [360, 0],
      `${tab} fits a phone, and has made no markup of a name`,
    );
  await fits('the overview');
  const squeezed = (parts) => parts.filter((it) => it.scrollWidth > it.clientWidth || it.offsetHeight > 30).length;
  t.equal(await page.locator('.pipeline .head > :not(h3)').evaluateAll(squeezed), 0, 'a long name squeezes nothing');

  await visit('Log');
  await sees(`sources.${HOSTILE}`, 'table');
  await fits('the log');

  await visit('Configuration');
  await logIn('wrong');
  await sees('The password is wrong.');
  await logIn(PASSWORD);
  const area = page.getByRole('textbox', { name: 'Configuration' });
  await sees(/^This is .*tidegate.yaml/);
  const text = await area.inputValue();
  t.notMatch(text, PASSWORD);
  const filtered = (filter) => text.replace('"type": "http",', `$& "filters": [${filter}],`);
  await area.fill(filtered('{ "type": "scael" }'));
  await press('Check');
  await sees('unknown type "scael". Did you mean "scale"?');
  await area.fill(filtered('{ "type": "scale", "factor": 100 }'));
  await page.getByLabel('Filters of').selectOption('sources.web');
  await press('Preview');
  await sees('level=500');
  await fits('the editor');
  await visit('Log');
  await visit('Configuration');
  agrees = false;
  await press('Log out');
  agrees = true;
  await gateway.stop();
  await gateway.start();
  await press('Save and reload');
  await page.locator('dialog').waitFor();
  t.notOk(await area.isEditable(), 'nothing can be typed that saving would lose');
  await logIn(PASSWORD);
  await sees(/^Saved in .*, and running/);
  t.match(
    readFileSync(gateway.file, 'utf8'),
    /"password": "open sesame"[^]*"factor": 100/,
    'the draft outlasted another tab, a slip on "Log out", and a restart',
  );
  await area.fill(filtered('{ "type": "scale", "factor": 5 }'));
  writeFileSync(gateway.file, readFileSync(gateway.file, 'utf8').replace('100', '200'));
  await gateway.reload();
  await press('Save and reload');
  await sees('has changed since it was opened');
  t.match([await area.inputValue(), readFileSync(gateway.file, 'utf8')], ['"factor": 5', '"factor": 200']);

  await visit('Certificates');
  await sees('The store is empty.');
  await page.getByLabel('Files').setInputFiles(certificates(t).stranger.cert);
  for (const [button, shelf] of [
    ['Import', 'Trusted'],
    ['Reject', 'Rejected'],
    ['Trust', 'Trusted'],
  ]) {
    await press(button);
    await t.resolves(page.getByRole('heading', { name: shelf }).waitFor(), button);
  }
  await fits('the store');
  t.equal(readdirSync(join(gateway.dataDir, 'certificates/trusted')).length, 1);
  await press('Remove');
  await sees('The store is empty.');

  await visit('Traffic');
  await page.getByLabel('When').selectOption('seconds=3');
  const sender = setInterval(() => gateway.send([777]), 300);
  const capture = await downloaded('Download capture').finally(() => clearInterval(sender));
  t.ok(capture.readUInt32BE(0) === 0x0a0d0d0a && capture.includes('"n":777'), 'a capture has the traffic');
  await fits('the capture form');
  await press('Log out');

  await gateway.stop();
  await sees('The gateway does not answer.');
  writeFileSync(gateway.file, readFileSync(gateway.file, 'utf8').replace('"password"', '"private": true, "password"'));
  await gateway.start();
  await sees('Log in to see this gateway.');
  await logIn(PASSWORD);
  await sees('Readings wait in the buffer.');

  t.same([errors, await page.evaluate('window.ran')], [[], undefined]);
  t.same(
    urls.filter((url) => !url.startsWith(gateway.api) && !url.startsWith('blob:')),
    [],
    'nothing comes from elsewhere',
  );
  const paths = readdirSync(join(ROOT, 'dist/web')).map((name) => (name === 'index.html' ? '/' : `/web/${name}`));
  const answers = await Promise.all(
    paths.map((path) => request(gateway.api + path, { headers: { 'Accept-Encoding': 'gzip' } })),
  );
  const size = answers.reduce((sum, { bytes }) => sum + bytes.length, 0);
  t.ok(answers.every(({ status }) => status === 200) && size < 100_000, `${size} bytes compressed`);
});
