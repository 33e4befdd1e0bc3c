const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { configure } = require('../support/configure');
const { ROOT } = require('../support/gateway');
const { pages } = require('../support/option-tables');

t.test('every plugin has its table, and no table is stale (./build.sh docs)', async (t) => {
  const all = await pages();
  for (const { file, text, wanted } of all) t.equal(text, wanted, file);
  for (const folder of ['sources', 'formats', 'filters', 'outputs']) {
    for (const type of Object.keys(require(`../../dist/${folder}`)[folder])) {
      t.ok(
        all.some(({ text }) => text.includes(`<!-- options ${folder}/${type} -->`)),
        type,
      );
    }
  }
});

t.test('every sample configuration is valid', async (t) => {
  process.env.API_PASSWORD = process.env.MQTT_PASSWORD = process.env.SCADA_PASSWORD = 'x';
  process.env.LAPTOP_KEY = process.env.PUMP_KEY = `tg1${'A'.repeat(43)}`;
  const read = (folder, ending) =>
    readdirSync(join(ROOT, folder))
      .filter((name) => name.endsWith(ending))
      .map((name) => readFileSync(join(ROOT, folder, name), 'utf8'));
  const inPages = [...read('.', '.md'), ...read('docs', '.md')].flatMap((text) =>
    Array.from(text.matchAll(/```yaml\n([^]*?)```/g), ([, yaml]) => yaml),
  );
  for (const sample of [...inPages, ...read('board', '.yaml')]) {
    const filters = `sources:\n s:\n  type: system\n  filters:\n${sample.replace(/^/gm, '  ')}`;
    await t.resolves(configure(sample.startsWith('- ') ? filters : sample), sample.split('\n')[0]);
  }
});
