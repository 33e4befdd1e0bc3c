const { execFileSync } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const t = require('tap');
const { BIN, gatewayProcess, tidegate } = require('../support/gateway');
const { authority, plc, scada, ua } = require('../support/opcua');
const { accepts, freePort, launch } = require('../support/resources');
const { until } = require('../support/wait');

const PUMP = 'nsu=urn:tidegate:readings;s=pump';
const LOGIN = { username: 'operator', password: 'SECRET-word' };
const cert = (gateway, ...words) => tidegate(['cert', '-c', gateway.file, ...words]);
const problemOf = async (gateway, name) =>
  (await gateway.status()).sources.find((it) => it.name === name).problem ?? '';

/** Runs the command that the log names. */
async function trustAsTold(gateway) {
  await gateway.logged(/tidegate cert trust \w{40}/);
  const [fingerprint] = /(?<=cert trust )\w{40}/.exec(gateway.log);
  t.match(cert(gateway).stdout, `unknown  ${fingerprint}`);
  t.equal(cert(gateway, 'trust', fingerprint).status, 0);
}

t.test(
  'two gateways meet by reverse connect, trust each other as told, and renew tokens across clock steps',
  async (t) => {
    const [serverPort, clientPort] = [await freePort(), await freePort()];
    const env = { NODE_OPTIONS: `--require ${require.resolve('../support/stepping-clock')}` };
    // The forward path is shut: nothing that this machine sends to that port is let in.
    const scadaOutput = {
      type: 'opcua',
      listen: serverPort,
      allow: ['192.0.2.1'],
      reverse: `opc.tcp://127.0.0.1:${clientPort}`,
      ...LOGIN,
    };
    const source = {
      type: 'opcua',
      reverse: clientPort,
      url: `opc.tcp://127.0.0.1:${serverPort}`,
      subscriptions: PUMP,
      tokenLifetime: '1s',
      trace: true,
      ...LOGIN,
    };
    const lower = await gatewayProcess(t, { outputs: { scada: scadaOutput } }, { env });
    await lower.send([1]);
    await lower.logged(/Dialling again/);
    const upper = await gatewayProcess(t, { sources: { below: source } }, { env });
    await trustAsTold(upper);
    await trustAsTold(lower);
    await upper.counted('below.n', 1);
    t.notMatch(lower.log, /refused a connection/, 'the forward path was never tried');

    const renewals = () =>
      readFileSync(join(upper.dataDir, 'traces/sources.below.log'), 'utf8').match(/renewed/g)?.length ?? 0;
    await until('a token has been renewed', renewals);
    const logged = upper.log.length;
    for (const n of [2, 3]) {
      for (const gateway of [upper, lower]) gateway.process.kill('SIGUSR2');
      const before = renewals();
      await until('more have been', () => renewals() > before + 1);
      await lower.send([n]);
      await upper.counted('below.n', n);
    }
    t.notMatch(upper.log.slice(logged), /Trying again/, 'the channel has lasted');
    t.notMatch(upper.log + lower.log, /SECRET/);
  },
);

t.test('by default the server takes only encrypted channels, trusted clients and the right password', async (t) => {
  const [port, ca] = [await freePort(), authority(t)];
  const url = `opc.tcp://127.0.0.1:${port}`;
  const gateway = await gatewayProcess(t, { outputs: { scada: { type: 'opcua', listen: port, ...LOGIN } } });
  const [good, expired, revoked] = [
    ca.sign('good'),
    ca.sign('expired', { until: '20210101000000Z' }),
    ca.sign('revoked'),
  ];
  await until('it listens', () => accepts(port));
  const user = { userName: LOGIN.username, password: LOGIN.password };
  const secure = { securityMode: 'SignAndEncrypt', securityPolicy: 'Basic256Sha256', identity: good, user };
  await t.rejects(scada(t, url, secure));
  await gateway.logged(/refused a client: the certificate "good" is not trusted/);
  t.equal(cert(gateway, 'import', ca.file('ca.crt'), ca.revoke('revoked')).status, 0);

  for (const securityPolicy of ['Basic256Sha256', 'Aes128_Sha256_RsaOaep', 'Aes256_Sha256_RsaPss']) {
    const { client } = await scada(t, url, { ...secure, securityPolicy });
    const endpoints = await client.getEndpoints();
    t.same(
      [endpoints.length, ...new Set(endpoints.map(({ securityMode }) => ua.MessageSecurityMode[securityMode]))],
      [3, 'SignAndEncrypt'],
    );
  }
  await t.rejects(scada(t, url, { user }), 'no security');
  await t.rejects(scada(t, url, { ...secure, securityMode: 'Sign' }));
  await t.rejects(scada(t, url, { ...secure, user: undefined }), /ANONYMOUS/);
  await t.rejects(scada(t, url, { ...secure, user: { ...user, password: 'guess' } }), /BadUserAccessDenied/);
  for (const identity of [expired, revoked]) await t.rejects(scada(t, url, { ...secure, identity }));
  await gateway.logged(/"expired" expired on 2021-01-01[^]*"revoked" has been revoked/);
  cert(gateway, 'reject', good.chain[0].fingerprint);
  await t.rejects(scada(t, url, secure), 'a rejected certificate, though its authority is trusted');
});

t.test('the source refuses a server that is untrusted, expired, revoked or another host, and says why', async (t) => {
  const ca = authority(t);
  const userManager = { isValidUser: (name, password) => name === LOGIN.username && password === LOGIN.password };
  const fill = ({ object, variable }) => variable(object('Pump'), 'n', 'Double', 1);
  const [server, old] = [
    await plc(t, fill, { identity: ca.sign('plc'), userManager, allowAnonymous: false }),
    await plc(t, fill, { identity: ca.sign('old', { until: '20210101000000Z' }) }),
  ];
  ca.sign('own');
  for (const name of ['ca', 'plc', 'own']) ca.openssl(`x509 -in ${name}.crt -outform der -out ${name}.der`);
  ca.openssl(`crl -in ${ca.revoke('plc')} -outform der -out crl.der`);
  const base = { type: 'opcua', url: server.url, subscriptions: '2:Pump', ca: ca.file('ca.der'), ...LOGIN };
  const sources = {
    files: {
      ...base,
      certificate: ca.file('own.der'),
      key: ca.file('own.key'),
      securityMode: 'Sign',
      securityPolicy: 'Basic256Sha256',
    },
    pinned: { ...base, ca: undefined, serverCertificate: ca.file('plc.der') },
    untrusted: { ...base, ca: undefined },
    impostor: { ...base, serverCertificate: ca.file('own.der') },
    expired: { ...base, url: old.url },
    revoked: { ...base, crl: ca.file('crl.der') },
    host: { ...base, serverName: 'other' },
    password: { ...base, password: 'guess' },
    anonymous: { ...base, username: undefined, password: undefined },
    policy: { ...base, securityPolicy: 'Basic256' },
  };
  const gateway = await gatewayProcess(t, { sources });
  for (const name of ['files', 'pinned']) await gateway.counted(`${name}.n`, 1);
  const reasons = {
    untrusted: /"plc" is not trusted.*tidegate cert trust \w{40}/,
    impostor: /is not "serverCertificate"/,
    expired: /"old" expired on 2021-01-01/,
    revoked: /"plc" has been revoked/,
    host: /is for 127.0.0.1, not other/,
    password: /BadUserAccessDenied. Check "username"/,
    anonymous: /wants a login/,
    policy: /does not offer SignAndEncrypt with Basic256. It offers None with None/,
  };
  for (const [name, pattern] of Object.entries(reasons))
    t.match(await until(`${name} has failed`, () => problemOf(gateway, name)), pattern);
  t.equal((await gateway.counters()).READINGS, 2);
});

t.test("reverse connect works with node-opcua's own, both ways; the dump decodes and hides the password", async (t) => {
  const [ownPort, theirPort, port] = [await freePort(), await freePort(), await freePort()];
  const reverseConnect = { connections: [{ endpointUrl: `opc.tcp://127.0.0.1:${ownPort}` }], reconnectDelay: 200 };
  const server = await plc(t, ({ object, variable }) => variable(object('Pump'), 'n', 'Double', 1), {
    reverseConnect,
    userManager: { isValidUser: () => true },
    securityModes: [1],
    securityPolicies: [ua.SecurityPolicy.None],
  });
  // It names its policy as it likes, and takes the password in plain.
  for (const endpoint of server.server.endpoints[0].endpointDescriptions())
    endpoint.userIdentityTokens = [
      new ua.UserTokenPolicy({
        policyId: 'odd name',
        tokenType: ua.UserTokenType.UserName,
        securityPolicyUri: ua.SecurityPolicy.None,
      }),
    ];
  const gateway = await gatewayProcess(t, {
    dump: { keep: '2MB' },
    sources: { plc: { type: 'opcua', reverse: ownPort, securityMode: 'None', subscriptions: '2:Pump', ...LOGIN } },
    outputs: {
      scada: {
        type: 'opcua',
        listen: port,
        securityMode: 'None',
        anonymous: true,
        reverse: `opc.tcp://127.0.0.1:${theirPort}`,
      },
    },
  });
  await gateway.counted('plc.n', 1);
  const listener = new ua.ClientReverseConnect(`opc.tcp://127.0.0.1:${theirPort}`);
  await listener.start();
  t.teardown(() => listener.stop());
  t.ok((await (await scada(t, listener)).readNamespaceArray()).includes('urn:tidegate:readings'));

  const dump = async (...args) => {
    const child = launch(t, BIN, ['dump', '-c', gateway.file, '--recent', ...args]);
    await child.ended;
    return child.printed;
  };
  t.match(
    await dump('plc'),
    /< \S+ OPC UA RHE urn:test:plc\n.*HEL[^]*> \S+ OPC UA MSG ActivateSessionRequest\n.*ActivateSessionResponse\n/,
  );
  const file = join(gateway.folder, 'out.pcapng');
  await dump('-w', file);
  const ports = [ownPort, theirPort].flatMap((each) => ['-d', `tcp.port==${each},opcua`]);
  const decoded = execFileSync('tshark', ['-r', file, ...ports, '-V', '-Y', 'opcua || _ws.malformed'], {
    stdio: 'pipe',
    maxBuffer: 1e8,
  }).toString();
  t.match(decoded, /UserName: operator\n +Password: (2a){11}\n[^]*CreateMonitoredItemsRequest/);
  t.notMatch(decoded, /Malformed/);
  t.notOk(readFileSync(file).includes('SECRET'));
});
