import { createPrivateKey, X509Certificate } from 'node:crypto';
import { asn1, pkcs12, pki, util } from 'node-forge';
import { type Items, Locked } from './parse';

const derOf = (value: asn1.Asn1): Buffer => Buffer.from(asn1.toDer(value).getBytes(), 'latin1');

/** Node can use such a file but not take it apart, and no longer knows the ciphers of older ones. */
export function parsePkcs12(bytes: Buffer, password = ''): Items {
  const outer = asn1.fromDer(util.createBuffer(bytes.toString('latin1')));
  let bags: pkcs12.Bag[];
  try {
    bags = pkcs12.pkcs12FromAsn1(outer, false, password).safeContents.flatMap(({ safeBags }) => safeBags);
  } catch (error) {
    throw /password/.test((error as Error).message) ? new Locked('it is locked') : error;
  }
  // The library decodes only RSA, and leaves any other kind as it found it.
  const isCertificate = ({ type }: pkcs12.Bag): boolean => type === pki.oids.certBag;
  const keyOf = ({ key, asn1: whole }: pkcs12.Bag): Buffer =>
    derOf(key ? pki.wrapRsaPrivateKey(pki.privateKeyToAsn1(key)) : whole);
  return {
    certificates: bags
      .filter(isCertificate)
      .map(({ cert, asn1: whole }) => new X509Certificate(derOf(cert ? pki.certificateToAsn1(cert) : whole))),
    keys: bags
      .filter((bag) => !isCertificate(bag))
      .map((bag) => createPrivateKey({ key: keyOf(bag), format: 'der', type: 'pkcs8' })),
    lists: [],
  };
}
