// Rewrites what stands between <!-- options NAME --> and <!-- end --> in the docs.
const { readdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const settings = require('../../dist/gateway/settings');

const { mqttOptions } = require('../../dist/outputs/mqtt-options');

const OWN_PAGES = ['remote', 'writeBack', 'sparkplug', 'homeAssistant'];
const DOCS = join(__dirname, '../../docs');
const COMMON = {
  gateway: settings.gatewayOptions,
  source: settings.sourceOptions,
  output: settings.outputOptions,
  delivery: settings.deliveryOptions,
  filter: settings.filterOptions,
  remote: settings.gatewayOptions.remote.declared.fields,
  writeBack: settings.gatewayOptions.writeBack.declared.fields,
  sparkplug: mqttOptions.sparkplug.declared.fields,
  homeAssistant: mqttOptions.homeAssistant.declared.fields,
  network: require('../../dist/image/network').networkOptions,
};

/** These are shown once, and `action` points to them. */
const VERDICT = /^\| `(statusDatapoint|failedAssetPrefix|addReason|reasonDatapoint)`/;

function rowsOf(options, prefix = '') {
  return Object.entries(options).flatMap(([name, { required, declared }]) => {
    const { type, description, fallback, secret, fields } = declared;
    const shown = required
      ? 'required'
      : fallback === undefined || typeof fallback === 'object'
        ? ''
        : `\`${fallback}\``;
    const row = `| \`${prefix}${name}\` | ${type}${secret ? ', secret' : ''} | ${shown} | ${description} |`;
    // These have a table on their own page.
    if (prefix === '' && OWN_PAGES.includes(name)) return [row];
    return [row, ...(fields ? rowsOf(fields, `${prefix}${name}${{ list: '[]', names: '.NAME' }[type] ?? ''}.`) : [])];
  });
}

async function tableOf(name) {
  const [folder, type] = name.split('/');
  const { summary, options } = type ? await require(`../../dist/${folder}`)[folder][type]() : { options: COMMON[name] };
  return [
    ...(summary ? [summary, ''] : []),
    '| option | type | default | meaning |',
    '|---|---|---|---|',
    ...rowsOf(options).filter((row) => name === 'filters/conformance' || !VERDICT.test(row)),
  ].join('\n');
}

/** Each page with its text as it is, and as it should be. */
async function pages() {
  const all = [];
  for (const file of readdirSync(DOCS).filter((name) => name.endsWith('.md'))) {
    const text = readFileSync(join(DOCS, file), 'utf8');
    let wanted = text;
    for (const [whole, name] of text.matchAll(/<!-- options (\S+) -->[^]*?<!-- end -->/g)) {
      const table = await tableOf(name);
      wanted = wanted.replace(whole, () => `<!-- options ${name} -->\n${table}\n<!-- end -->`);
    }
    all.push({ file, text, wanted });
  }
  return all;
}

if (require.main === module)
  pages().then((all) => all.forEach(({ file, wanted }) => writeFileSync(join(DOCS, file), wanted)));

module.exports = { pages };
