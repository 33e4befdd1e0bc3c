import { messageOf } from '../log/printable';
import { errorCode } from '../os/libc';
import { type Address, formatAddress } from './address';

const ADVICE: Partial<Record<string, string>> = {
  ECONNREFUSED: 'nothing is listening there',
  ENOTFOUND: 'the name is not known',
  EAI_AGAIN: 'no name server answers',
  DEPTH_ZERO_SELF_SIGNED_CERT: 'its certificate is self-signed. Give it as tls.ca',
  SELF_SIGNED_CERT_IN_CHAIN: "its certificate's authority is not known. Give that as tls.ca",
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: "its certificate's authority is not known. Give that as tls.ca",
  CERT_NOT_YET_VALID: "its certificate is not valid yet. Is this machine's clock set?",
};

/** A failure to connect, in plain words. */
export function cannotConnect(address: Address, error: unknown): Error {
  const cause = ADVICE[errorCode(error) ?? ''] ?? (error as { reason?: string }).reason ?? messageOf(error);
  return new Error(`cannot connect to ${formatAddress(address)}: ${cause}`, { cause: error });
}

export function cannotListen(address: Address, error: unknown): Error {
  if (errorCode(error) !== 'EADDRINUSE') return error as Error;
  return new Error(`another program is listening on ${formatAddress(address)}. Stop it, or change "listen"`, {
    cause: error,
  });
}
