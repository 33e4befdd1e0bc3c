const { execFileSync } = require('node:child_process');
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

module.exports = { certificates };
