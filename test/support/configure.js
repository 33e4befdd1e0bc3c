const { parseConfigText } = require('../../dist/config/file');
const { FilterChain } = require('../../dist/filters/chain');
const { readConfiguration } = require('../../dist/gateway/configuration');
const { parseJson } = require('../../dist/reading/json-read');
const { readingToJson } = require('../../dist/reading/json-write');
const { Reading } = require('../../dist');

const configure = async (text) =>
  readConfiguration(parseConfigText(typeof text === 'string' ? text : JSON.stringify(text), 'test.yaml'));

const serialSource = async (options) =>
  (await configure({ sources: { s: { type: 'serial', path: '/dev/null', ...options } } })).sources[0];

/** Gives a function that runs datapoints through the filters, and gives `[asset, datapoints]` or undefined. */
async function filtering(...filters) {
  const chain = new FilterChain((await serialSource({ filters })).steps, {
    dropped() {},
    failed: (reason) => {
      throw new Error(reason);
    },
  });
  return (datapoints, asset = 'pump') => {
    const given = parseJson(typeof datapoints === 'string' ? datapoints : JSON.stringify(datapoints), 8);
    const [result] = chain.run([Reading.of(asset, given, 0)]);
    return result && [result.asset, JSON.parse(readingToJson(result)).readings];
  };
}

module.exports = { configure, serialSource, filtering };
