const { join } = require('node:path');
const { setImmediate: turn } = require('node:timers/promises');
const { defineOutput, defineSource, Reading, startGateway } = require('../../dist');
const { ManualClock } = require('./clock');
const { freePort, temporaryFolder } = require('./resources');
const { until } = require('./wait');

/** An upstream in memory, for the output type `memory`. While it is not `open`, it takes nothing. */
class Upstream {
  readings = [];
  open = true;
  confirming = true;
  unanswered = [];

  values = () => this.readings.map((reading) => reading.get('n'));

  count = (count) => until(`${count} readings have come`, () => this.readings.length >= count);

  connect(context, session) {
    const upstream = Object.assign(this, { context, session, unanswered: [] });
    return {
      batch: 1,
      get hasRoom() {
        return upstream.open && upstream.unanswered.length < 100;
      },
      send(readings, from, _, receipt) {
        upstream.readings.push(readings[from]);
        if (upstream.confirming) receipt.accept();
        else upstream.unanswered.push(receipt);
        return 1;
      },
      flush() {},
      probe: async () => true,
    };
  }

  resume() {
    this.open = this.confirming = true;
    for (const receipt of this.unanswered.splice(0)) receipt.accept();
    this.context.answered();
  }
}

/** A gateway inside the test, through the public API, on a manual clock and with a source named `feed`. */
async function embedded(t, settings = {}, { clock = new ManualClock(), filters, closed = [] } = {}) {
  const dataDir = settings.dataDir ?? join(temporaryFolder(t), 'data');
  const listen = `127.0.0.1:${await freePort()}`;
  const upstreams = new Map();
  const self = { clock, dataDir, api: `http://${listen}`, log: [] };
  self.upstream = (name) =>
    upstreams.get(name) ??
    upstreams.set(name, Object.assign(new Upstream(), { open: !closed.includes(name) })).get(name);
  const plugins = {
    filters,
    sources: { feed: defineSource({ summary: '', options: {}, start: (_, intake) => void (self.intake = intake) }) },
    outputs: {
      memory: defineOutput({
        summary: '',
        options: {},
        connect: (_, context, session) => self.upstream(context.name).connect(context, session),
      }),
    },
  };
  const whole = (more) => ({ dataDir, api: { listen }, sources: { feed: { type: 'feed' } }, ...more });
  const readingsOf = (items, asset = 'pump') => {
    const now = self.intake.now();
    return items.map((item) => Reading.of(asset, Object.entries(typeof item === 'number' ? { n: item } : item), now));
  };
  let current = settings;
  Object.assign(self, {
    async start(next = current) {
      self.running = await startGateway(whole((current = next)), {
        clock,
        plugins,
        log: ({ message }) => self.log.push(message),
      });
    },
    async stop() {
      // Stopping waits a while for answers, on a clock that must be moved.
      const mover = setInterval(() => clock.advance(100), 50);
      await self.running.stop().finally(() => clearInterval(mover));
    },
    async restart(next) {
      await self.stop();
      await self.start(next);
    },
    reload: (next) => self.running.reload(whole((current = next))),
    emit: (items, asset) => self.intake.emit(readingsOf(items, asset)),
    store: (items, asset) => self.intake.store(readingsOf(items, asset)),
    counters: () => Object.fromEntries(self.running.statistics()),
    get: async (path) => (await fetch(self.api + path, { headers: { Connection: 'close' } })).json(),
    /** Moves the clock, and waits for any commit that this starts. */
    async pass(ms) {
      clock.advance(ms);
      await turn();
      while (commits.open > 0) await commits.latest.then(() => turn());
    },
  });
  await self.start();
  t.teardown(() => self.stop());
  return self;
}

/** Every commit of this process is counted. */
const commits = { count: 0, open: 0, latest: Promise.resolve() };
const { Store } = require('../../dist/buffer/store');
const { commit } = Store.prototype;
Store.prototype.commit = function (...args) {
  commits.count++;
  commits.open++;
  const result = commit.apply(this, args).finally(() => commits.open--);
  commits.latest = result.catch(() => {});
  return result;
};

module.exports = { embedded, commits };
