const { SystemClock } = require('../../dist/loop/clock');
const { embedded } = require('./embedded');

/** An `embedded` gateway whose clock runs by itself, for parts that talk to real peers. */
const live = (t, settings) => embedded(t, settings, { clock: Object.assign(new SystemClock(), { advance() {} }) });

/** A reading's datapoints as an object. */
const datapoints = ({ names, values }) => Object.fromEntries(names.map((name, index) => [name, values[index]]));

module.exports = { live, datapoints };
