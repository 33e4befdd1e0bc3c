const { execFileSync } = require('node:child_process');
const { createPrivateKey, X509Certificate } = require('node:crypto');
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { temporaryFolder } = require('./resources');

/** Paths of an authority, a server for localhost and 127.0.0.1, a client, and a stranger that signed itself. */
function certificates(t) {
  const folder = temporaryFolder(t);
  const make = (name, ...more) => {
    const [cert, key] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
    const common = ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '2'];
    execFileSync('openssl', [...common, '-subj', `/CN=${name}`, '-out', cert, '-keyout', key, ...more], {
      stdio: 'pipe',
    });
    return { cert, key };
  };
  const authority = make('authority');
  const signed = ['-CA', authority.cert, '-CAkey', authority.key];
  const server = make('server', ...signed, '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1');
  return { ca: authority.cert, server, client: make('client', ...signed), stranger: make('stranger') };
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

module.exports = { certificates, authority };
