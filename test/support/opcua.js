process.env.NODEOPCUA_LOG_LEVEL = '0';
const { join } = require('node:path');
// On Node 20 the library makes a 4096-bit key as it loads, only to warn about an obsolete policy.
const selfTest = require(join(require.resolve('node-opcua-secure-channel'), '../verify_pcks1.js'));
selfTest.testRSAPKCS1V15_EncryptDecrypt = () => {};
const ua = require('node-opcua');
const { createIdentity } = require('../../dist/certificates/x509');
const { authority } = require('./certificates');
const { freePort } = require('./resources');

const NAMESPACE = 'urn:test:plant';

/** Options that give node-opcua this identity and have it trust everyone. */
function own({ chain, key }) {
  const store = new ua.InMemoryCertificateStore();
  const provider = new ua.StaticCertificateChainProvider(
    chain.map(({ raw }) => raw),
    { hidden: key },
  );
  return {
    store,
    certificateKeyPairProvider: provider,
    applicationUri: /URI:([^,]+)/.exec(chain[0].subjectAltName)[1],
  };
}

/** A server of node-opcua's own, on its own sockets. `fill` adds nodes each time that it starts. */
async function plc(t, fill, { identity, ...options } = {}) {
  const port = await freePort();
  const self = {
    port,
    url: `opc.tcp://127.0.0.1:${port}`,
    identity: identity ?? (await createIdentity('urn:test:plc', ['127.0.0.1'])),
  };
  self.start = async () => {
    const { store, applicationUri, certificateKeyPairProvider } = own(self.identity);
    self.server = new ua.OPCUAServer({
      ...{
        port,
        host: '127.0.0.1',
        hostname: 'behind-nat',
        certificateKeyPairProvider,
        serverInfo: { applicationUri },
      },
      ...{ serverCertificateManager: store, userCertificateManager: store, ...options },
    });
    await self.server.initialize();
    self.server.endpoints[0].setCertificateProvider(certificateKeyPairProvider);
    const space = self.server.engine.addressSpace;
    const namespace = space.registerNamespace(NAMESPACE);
    const object = (browseName, parent = space.rootFolder.objects) =>
      namespace.addObject({ browseName, organizedBy: parent, nodeId: `s=${browseName}` });
    const variable = (parent, browseName, type, value, more = {}) => {
      const nodeId = `s=${parent.browseName.name}.${browseName}`;
      const node = namespace.addVariable({
        componentOf: parent,
        browseName,
        nodeId,
        dataType: more.structure ?? type,
        valueRank: more.structure ? -1 : -2,
        minimumSamplingInterval: 0,
      });
      node.setValueFromSource({ dataType: type, arrayType: 'Scalar', value, ...more });
      return node;
    };
    self.nodes = await fill({ space, namespace, object, variable });
    await self.server.start();
  };
  self.stop = () => self.server.shutdown(0);
  t.teardown(self.stop);
  await self.start();
  return self;
}

/** A client of node-opcua's own. Gives its session. */
async function scada(t, url, { identity, user, ...options } = {}) {
  const { store, ...rest } = own(
    identity ?? (scada.identity ??= await createIdentity('urn:test:scada', ['localhost'])),
  );
  const client = ua.OPCUAClient.create({
    ...rest,
    clientCertificateManager: store,
    endpointMustExist: false,
    connectionStrategy: { maxRetry: 0 },
    ...options,
  });
  t.teardown(() => client.disconnect());
  await (typeof url === 'string' ? client.connect(url) : client.connectReverse(url));
  return Object.assign(await client.createSession(user && { type: ua.UserTokenType.UserName, ...user }), { client });
}

module.exports = { ua, NAMESPACE, plc, scada, authority };
