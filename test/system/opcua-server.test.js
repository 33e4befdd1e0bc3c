const { rmSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { gatewayProcess } = require('../support/gateway');
const { scada, ua } = require('../support/opcua');
const { freePort } = require('../support/resources');
const { range, until } = require('../support/wait');

t.test('the server shows assets, history and statistics, and lets nothing be written', async (t) => {
  const port = await freePort();
  const outputs = { scada: { type: 'opcua', listen: port, securityMode: 'None', anonymous: true, maxVariables: 14 } };
  const gateway = await gatewayProcess(t, { outputs });
  let session;
  const connect = async () => {
    await gateway.logged(/outputs.scada: listening/);
    session = await scada(t, `opc.tcp://127.0.0.1:${port}`);
  };
  const objectOf = async (asset) =>
    new ua.NodeId(ua.NodeIdType.STRING, asset, (await session.readNamespaceArray()).indexOf('urn:tidegate:readings'));
  const idsOf = async (asset) => {
    const { references } = await session.browse({
      nodeId: await objectOf(asset),
      referenceTypeId: 'HasComponent',
      resultMask: 63,
    });
    return new Map(references.map(({ browseName, nodeId }) => [browseName.name, nodeId]));
  };
  const read = (nodeId, attributeId = ua.AttributeIds.Value) => session.read({ nodeId, attributeId });
  const show = async (asset) => {
    const lines = [];
    for (const [name, id] of await idsOf(asset)) {
      const { value, statusCode } = await read(id);
      lines.push(
        `${name} ${ua.DataType[(await read(id, ua.AttributeIds.DataType)).value.value.value]} ${statusCode.isGood() ? value.value : statusCode.name}`,
      );
    }
    return lines.sort();
  };

  const odd = 'a/b;ns=1: <x>';
  await gateway.post(`[{"asset":"${odd}","timestamp":"2026-03-01T12:00:00.123456Z","readings":{"n":20,"big":-9007199254740993,"on":true,
    "__proto__":"x","nodeId":[1,2],"1:m":[[1,2],[3,4]],"d":{"a":1},"gone":null,"mixed":1}}]`);
  await connect();
  await gateway.post([
    { asset: odd, readings: { mixed: 'text' } },
    { asset: `${odd}/n`, readings: { n: 1 } },
  ]);
  const expected = [
    '1:m Double 1,2,3,4',
    '__proto__ String x',
    'big Int64 4292870143,4294967295',
    'd String {"a":1}',
    'gone Double BadNoData',
    'mixed Variant text',
    'n Double 20',
    'nodeId Double 1,2',
    'on Boolean true',
  ];
  t.same(await show(odd), expected);
  const id = (await idsOf(odd)).get('n');
  const { sourceTimestamp, sourcePicoseconds } = await read(id);
  t.same([sourceTimestamp.toISOString(), sourcePicoseconds], ['2026-03-01T12:00:00.123Z', 456e6]);
  t.equal(
    (await session.write({ nodeId: id, attributeId: 13, value: { value: { dataType: 'Double', value: 1 } } })).name,
    'BadNotWritable',
  );

  // Times arrive out of order, two readings to each.
  const START = Date.UTC(2026, 0, 1);
  const numbers = range(12_000).map((n) => (n % 500 === 0 ? (n + 6000) % 12_000 : n));
  const at = (n) => new Date(START + (n >> 1) * 1000);
  for (const from of range(4))
    await gateway.post(
      numbers
        .slice(from * 3000, from * 3000 + 3000)
        .map((n) => ({ asset: 'pump', timestamp: at(n).toISOString(), readings: { n } })),
    );
  const history = async (startTime, endTime, numValuesPerNode = 0) => {
    const [nodeId, pages] = [(await idsOf('pump')).get('n'), []];
    for (let continuationPoint; pages.length === 0 || continuationPoint?.length;) {
      const historyReadDetails = new ua.ReadRawModifiedDetails({
        startTime,
        endTime,
        numValuesPerNode,
        isReadModified: false,
      });
      const [result] = (
        await session.historyRead(
          new ua.HistoryReadRequest({
            historyReadDetails,
            nodesToRead: [{ nodeId, continuationPoint }],
            timestampsToReturn: 0,
          }),
        )
      ).results;
      if (!result.statusCode.isGood()) return result.statusCode.name;
      pages.push(result.historyData.dataValues.map(({ value }) => value.value));
      continuationPoint = result.continuationPoint;
    }
    return pages;
  };
  const whole = await history(at(0), at(20_000));
  t.same([whole.length, new Set(whole.flat()).size], [12, 12_000]);
  t.same(
    whole.flat().map((n) => n >> 1),
    range(12_000).map((n) => n >> 1),
    'in order of time',
  );
  t.same(
    await history(at(2), at(8), 3),
    [
      [2, 3, 4],
      [5, 6, 7],
    ],
    'a page may end between two values of one time',
  );
  t.same(await history(at(8), at(4)), [[9, 8, 7, 6]]);
  t.same(await history(at(2), at(2)), [[2, 3]]);
  const none = ua.getMinOPCUADate();
  t.same([await history(at(2), none, 3), await history(none, at(4), 3)], [[[2, 3, 4]], [[5, 4, 3]]]);
  t.same(
    [await history(at(30_000), at(40_000)), await history(at(2), none)],
    ['GoodNoData', 'BadHistoryOperationInvalid'],
  );

  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const seen = [];
  const item = await subscription.monitor({ nodeId: id, attributeId: 13 }, { samplingInterval: 0, queueSize: 100 }, 0);
  item.on('changed', ({ value }) => seen.push(value.value));
  await until('it has the present value', () => seen.length === 1);
  await gateway.send([21, 22, 23], odd);
  await until('the burst has come', () => seen.length === 4);
  t.same(seen, [20, 21, 22, 23]);
  const statistics = (await session.readNamespaceArray()).indexOf('urn:tidegate:gateway');
  await until(
    'READINGS is shown',
    async () => (await read(`ns=${statistics};s=Statistics/READINGS`)).value.value[1] === 12_006,
  );
  await gateway.post([{ asset: 'wide', readings: { a: 1, b: 2, c: 3, d: 4 } }]);
  t.equal((await idsOf('wide')).size, 3, 'no more than maxVariables');

  await session.client.disconnect();
  t.equal(await gateway.stop(), 0);
  rmSync(join(gateway.dataDir, 'data.mdb'));
  await gateway.start();
  await gateway.send([24], odd);
  await gateway.stop('SIGKILL');
  await gateway.start();
  await connect();
  t.equal((await read(id)).value.value, 24, 'the id is the same, and the value is the last, after a crash');
  t.match(
    await show(odd),
    expected.map((line) => (/^(n|mixed) /.test(line) ? /./ : line)),
    'also for what the buffer no longer has',
  );
});
