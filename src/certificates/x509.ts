// What Node's own X509Certificate cannot do: make a certificate, and read a revocation list.
import 'reflect-metadata';
import { KeyObject, randomBytes, webcrypto, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';

export interface Identity {
  /** Its own certificate, and then any authorities above it. */
  readonly chain: readonly X509Certificate[];
  readonly key: KeyObject;
}

const RSA = { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256', modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1) };
/** They do not depend on today's date, which neither this board nor its peer may know. */
const [FROM, UNTIL] = [new Date('1970-01-02T00:00:00Z'), new Date('2099-12-31T00:00:00Z')];

/** A self-signed application certificate (OPC UA Part 6, section 6.2.2), which serves for TLS too. */
export async function createIdentity(uri: string, hosts: readonly string[]): Promise<Identity> {
  const keys = await webcrypto.subtle.generateKey(RSA, true, ['sign', 'verify']);
  const { digitalSignature, nonRepudiation, keyEncipherment, dataEncipherment, keyCertSign } = x509.KeyUsageFlags;
  const names = hosts.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
  const made = await x509.X509CertificateGenerator.createSelfSigned(
    {
      serialNumber: `01${randomBytes(15).toString('hex')}`,
      // Two gateways that trust each other must not seem to have one issuer.
      name: `CN=Tidegate ${randomBytes(3).toString('hex')}, O=Tidegate`,
      notBefore: FROM,
      notAfter: UNTIL,
      signingAlgorithm: RSA,
      keys,
      extensions: [
        new x509.BasicConstraintsExtension(false, undefined, true),
        new x509.KeyUsagesExtension(
          digitalSignature | nonRepudiation | keyEncipherment | dataEncipherment | keyCertSign,
          true,
        ),
        new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
        new x509.SubjectAlternativeNameExtension([{ type: 'url', value: uri }, ...names]),
        await x509.SubjectKeyIdentifierExtension.create(keys.publicKey, false, webcrypto),
        await x509.AuthorityKeyIdentifierExtension.create(keys.publicKey, false, webcrypto),
      ],
    },
    webcrypto,
  );
  return { chain: [new X509Certificate(Buffer.from(made.rawData))], key: KeyObject.from(keys.privateKey) };
}

export interface RevocationList {
  readonly issuer: string;
  readonly issued: Date;
  readonly count: number;
  revokes(certificate: X509Certificate): boolean;
}

const serial = (hex: string): bigint => BigInt(`0x${hex}`);

/** Its signature is not checked: a list can only take trust away, and only the gateway's owner can add one. */
export function readRevocationList(der: Buffer): RevocationList {
  const { issuer, thisUpdate, entries } = new x509.X509Crl(new Uint8Array(der));
  return {
    issuer,
    issued: thisUpdate,
    count: entries.length,
    revokes(certificate) {
      const own = new x509.X509Certificate(new Uint8Array(certificate.raw));
      return (
        own.issuer === issuer && entries.some(({ serialNumber }) => serial(serialNumber) === serial(own.serialNumber))
      );
    },
  };
}
