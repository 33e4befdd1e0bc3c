process.env.NODEOPCUA_LOG_LEVEL = '0';
const { execFileSync } = require('node:child_process');
const { createPrivateKey, X509Certificate } = require('node:crypto');
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const ua = require('node-opcua');
const { createIdentity } = require('../../dist/certificates/x509');
const { freePort, temporaryFolder } = require('./resources');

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

/** An authority made with openssl, which can sign application certificates and revoke them. */
function authority(t) {
  const folder = temporaryFolder(t);
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' });
  writeFileSync(join(folder, 'index'), '');
  const settings =
    'database=index\nnew_certs_dir=.\ncertificate=ca.crt\nprivate_key=ca.key\ndefault_md=sha256\nrand_serial=yes\ncopy_extensions=copy';
  writeFileSync(
    join(folder, 'ca.cnf'),
    `[ca]\ndefault_ca=own\n[own]\n${settings}\npolicy=any\n[any]\ncommonName=supplied\n`,
  );
  openssl('req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=Plant -keyout ca.key -out ca.crt');
  return {
    openssl,
    file: (name) => join(folder, name),
    sign(name, { host = 'IP:127.0.0.1', until = '20900101000000Z' } = {}) {
      const uses =
        '-addext keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment -addext extendedKeyUsage=serverAuth,clientAuth';
      openssl(
        `req -newkey rsa:2048 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.csr -addext subjectAltName=URI:urn:test:${name},${host} ${uses}`,
      );
      openssl(
        `ca -batch -notext -config ca.cnf -startdate 20200101000000Z -enddate ${until} -in ${name}.csr -out ${name}.crt`,
      );
      const read = (ending) => readFileSync(join(folder, name + ending));
      return { chain: [new X509Certificate(read('.crt'))], key: createPrivateKey(read('.key')) };
    },
    /** Gives the path of the new revocation list. */
    revoke(name) {
      openssl(`ca -config ca.cnf -revoke ${name}.crt`);
      openssl('ca -config ca.cnf -gencrl -crldays 2 -out ca.crl');
      return join(folder, 'ca.crl');
    },
  };
}

module.exports = { ua, NAMESPACE, plc, scada, authority };
