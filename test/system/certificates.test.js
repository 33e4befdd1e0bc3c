const { X509Certificate } = require('node:crypto');
const { readFileSync, statSync, writeFileSync } = require('node:fs');
const { hostname } = require('node:os');
const { join } = require('node:path');
const t = require('tap');
const { CertificateStore } = require('../../dist/certificates/store');
const { verify } = require('../../dist/certificates/verify');
const { authority } = require('../support/certificates');
const { gatewayProcess, tidegate } = require('../support/gateway');
const { freePort, temporaryFolder } = require('../support/resources');

t.test('the store makes, imports, lists and removes, without openssl', async (t) => {
  const [cwd, ca] = [temporaryFolder(t), authority(t)];
  writeFileSync(join(cwd, 'tidegate.yaml'), 'dataDir: data');
  const cert = (line, input) =>
    tidegate(['cert', ...line.split(' ')], { cwd, input, env: { PATH: join(process.execPath, '..') } });
  t.equal(cert('show -o own.der').status, 0);
  const own = new X509Certificate(readFileSync(join(cwd, 'own.der')));
  t.match(own.subjectAltName, new RegExp(`^URI:urn:tidegate:.*, DNS:${hostname()}`));
  t.ok(
    Date.parse(own.validFrom) < Date.UTC(1971, 0) && Date.parse(own.validTo) > Date.UTC(2090, 0),
    'whatever the clock says',
  );
  const text = ca.openssl(`x509 -noout -text -inform der -in ${join(cwd, 'own.der')}`).toString();
  t.match(
    text,
    /Version: 3[^]*CN ?= ?Tidegate[^]*2048 bit[^]*Digital Signature, Non Repudiation, Key Encipherment, Data Encipherment[^]*Client Authentication/,
  );
  t.equal(statSync(join(cwd, 'data/certificates/own/gateway.pem')).mode & 0o777, 0o600);

  const [signed] = ca.sign('site', { host: 'DNS:elsewhere' }).chain;
  const fingerprint = signed.fingerprint.replaceAll(':', '').toLowerCase();
  const pack = 'pkcs12 -export -in site.crt -inkey site.key -certfile ca.crt -passout';
  ca.openssl(`${pack} pass:word -out new.p12`);
  ca.openssl(`${pack} pass: -legacy -out old.pfx`);
  ca.openssl('pkcs8 -topk8 -in site.key -passout pass:word -out locked.key');
  ca.openssl('pkcs8 -topk8 -nocrypt -in site.key -outform der -out key.der');
  ca.openssl('x509 -in site.crt -outform der -out site.der');
  writeFileSync(
    ca.file('notepad.crt'),
    `\ufeff${readFileSync(ca.file('site.crt'), 'utf8').replaceAll('\n', '\r\n')}`,
    'utf16le',
  );
  for (const files of [['new.p12'], ['old.pfx'], ['locked.key', 'notepad.crt'], ['site.der', 'key.der']])
    t.match(
      cert(`import ${files.map(ca.file).join(' ')} as site`, 'word\n').stdout,
      `own "site"  ${fingerprint}`,
      files[0],
    );
  t.match(cert(`import ${ca.file('new.p12')}`, 'guess\n'), { status: 1, stderr: /the password is wrong/ });
  t.match(cert(`import ${ca.file('site.key')}`), { status: 1, stderr: /together with the certificate/ });
  t.match(cert(`import ${ca.file('ca.cnf')}`), { status: 1, stderr: /holds no certificate/ });
  t.match(cert('create ../x'), { status: 2 });
  t.match(cert('list').stdout, /"site" does not name this host.*tidegate cert create site/);

  cert(`import ${ca.file('site.der')} ${ca.revoke('site')}`);
  t.match(cert('list').stdout, /trusted {2}\w{40}\n {2}"site"[^]*revoked {2}\w{40}\n {2}1 certificates of CN=Plant/);
  for (const what of ['site', fingerprint.slice(0, 8), /revoked {2}(\w+)/.exec(cert('list').stdout)[1]])
    t.equal(cert(`remove ${what}`).status, 0);
  t.match(cert('list').stdout, /^own "gateway" .*\n.*\n.*\n$/);
});

t.test('trusting a peer does not make it an authority, and strangers fill only so much', async (t) => {
  const ca = authority(t);
  const [peer] = ca.sign('peer').chain;
  ca.openssl(
    'req -x509 -newkey rsa:2048 -nodes -subj /CN=leaf -keyout leaf.key -out leaf.crt -addext basicConstraints=CA:FALSE',
  );
  ca.openssl('x509 -req -in peer.csr -CA leaf.crt -CAkey leaf.key -out forged.crt');
  const [leaf, forged, root] = ['leaf', 'forged', 'ca'].map(
    (name) => new X509Certificate(readFileSync(ca.file(`${name}.crt`))),
  );
  const grounds = { trusted: [leaf], rejected: [], lists: [], now: Date.now(), synchronised: true };
  t.throws(() => verify([forged, leaf], grounds), /not trusted/);
  t.throws(() => verify([peer, root], grounds), /not trusted/, 'nor does sending one');
  t.throws(() => verify([peer], { ...grounds, trusted: [root], now: 0 }), /not valid before/);
  t.doesNotThrow(
    () => verify([peer], { ...grounds, trusted: [root], now: 0, synchronised: false }),
    'a clock that is not set bars nobody',
  );

  const store = new CertificateStore(temporaryFolder(t));
  for (let n = 0; n < 70; n++) {
    const raw = Buffer.from(peer.raw);
    raw[raw.length - 1] = n;
    await store.judge([new X509Certificate(raw)], { wall: () => 0, synchronised: () => false }).catch(() => {});
  }
  t.equal(store.on('unknown').length, 64);
});

t.test('TLS uses the same store, and the console can trust a peer', async (t) => {
  const port = await freePort();
  const tls = { cert: 'store', ca: 'store' };
  const upper = await gatewayProcess(t, { sources: { below: { type: 'http', listen: port, tls } } });
  await upper.logged(/sources.below: started/);
  const lower = await gatewayProcess(t, { outputs: { up: { type: 'http', url: `https://127.0.0.1:${port}`, tls } } });
  await lower.send([1]);
  for (const gateway of [lower, upper]) {
    await gateway.logged(/tidegate cert trust \w{40}/);
    t.equal((await upper.counters()).READINGS, 0);
    t.match(tidegate(['console', '-c', gateway.file, /cert trust \w{40}/.exec(gateway.log)[0]]), {
      status: 0,
      stdout: /^trusted/,
    });
  }
  await upper.counted('READINGS', 1);
  t.equal((await lower.counters()).SETASIDE, 0);
});
