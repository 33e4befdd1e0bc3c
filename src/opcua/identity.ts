import type { X509Certificate } from 'node:crypto';
import type { ICertificateKeyPairProvider, ICertificateStore, StatusCode } from 'node-opcua';
import { hostAdvice } from '../certificates/commands';
import { namesOf, parseItems, splitChain } from '../certificates/parse';
import { CertificateStore } from '../certificates/store';
import type { Session } from '../net/session';
import { ua } from './library';
import type { IdentitySettings } from './options';

interface Own {
  readonly provider: ICertificateKeyPairProvider;
  /** A peer checks that this is the one in the certificate. */
  readonly applicationUri: string;
}

const advised = new Set<string>();

/** `hosts` go into the gateway's certificate if it has yet to be made. */
export async function ownIdentity(
  { certificate, key }: IdentitySettings,
  { dataDir, log }: Session,
  hosts?: string[],
): Promise<Own> {
  const identity = Buffer.isBuffer(certificate)
    ? { chain: parseItems(certificate).certificates, key: key?.keys[0] }
    : await new CertificateStore(dataDir).identity(certificate.store, hosts);
  const [own] = identity.chain;
  const [applicationUri] = namesOf(own, 'URI');
  if (!applicationUri || identity.key?.asymmetricKeyType !== 'rsa')
    throw new Error('OPC UA needs a certificate with an RSA key and a URI. "tidegate cert create" makes one');
  const advice = Buffer.isBuffer(certificate) ? undefined : hostAdvice(certificate.store, own);
  if (advice && !advised.has(advice)) log.warn(advice);
  if (advice) advised.add(advice);
  const provider = new ua.StaticCertificateChainProvider(
    identity.chain.map(({ raw }) => raw),
    { hidden: identity.key },
  );
  return { provider, applicationUri };
}

/** Stands in for node-opcua's own store, which would make folders in the home directory and watch them. */
export function judging(judge: (chain: X509Certificate[]) => Promise<StatusCode>): ICertificateStore {
  const done = (): Promise<void> => Promise.resolve();
  const checkCertificate = async (sent: Buffer | Buffer[]): Promise<StatusCode> => {
    try {
      return await judge(splitChain(Buffer.concat([sent].flat())));
    } catch {
      return ua.StatusCodes.BadCertificateInvalid;
    }
  };
  return {
    ...{
      initialize: done,
      dispose: done,
      trustCertificate: done,
      rejectCertificate: done,
      addIssuer: done,
      addRevocationList: done,
    },
    referenceCounter: 0,
    checkCertificate,
    getTrustStatus: checkCertificate,
    // It asks this only about our own certificate.
    verifyCertificate: () => Promise.resolve('Good'),
  };
}

export const trustingNobody = (): ICertificateStore =>
  judging(() => Promise.resolve(ua.StatusCodes.BadCertificateUntrusted));
