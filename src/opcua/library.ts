import dns from 'node:dns';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { format } from 'node:util';
import type * as NodeOpcua from 'node-opcua';
import type { Logger } from '../log/logger';

type Library = typeof NodeOpcua;

/** node-opcua, once `loadLibrary` has resolved. */
export const ua = {} as Library;

/** The heaviest of its packages, each after those that it needs. The event loop gets a turn between them. */
const STEPS = 'basic-types variant types crypto pki secure-channel address-space client'.split(' ');
/** The address space is only for a server. */
const CLIENT_STEPS = STEPS.filter((step) => step !== 'address-space');

interface Token {
  createdAt: Date;
}

let load: NodeJS.Require | undefined;
let logger: Logger | undefined;

/** It ages a channel's tokens by the date, so the first setting of the clock would end every channel. */
function ageTokensMonotonically({
  TokenStack,
}: {
  TokenStack: { prototype: { pushNewToken: (token: Token, keys: unknown) => void } };
}): void {
  const { pushNewToken } = TokenStack.prototype;
  TokenStack.prototype.pushNewToken = function (token, keys): void {
    const began = performance.now();
    Object.defineProperty(token, 'createdAt', {
      get: () => new Date(Date.now() - (performance.now() - began)),
      set: () => {},
    });
    pushNewToken.call(this, token, keys);
  };
}

/** On Node 20 it makes a 4096-bit key as it loads, only to warn about an obsolete policy. That is minutes on a Pi. */
function skipSelfTest(part: NodeJS.Require): void {
  const file = join(dirname(part.resolve('node-opcua-secure-channel')), 'verify_pcks1.js');
  Object.assign(part(file) as object, { testRSAPKCS1V15_EncryptDecrypt: () => {} });
}

/** It looks this host's name up, and waits for that. Made to fail once, it settles for the plain name. */
async function keepOffDns({ extractFullyQualifiedDomainName }: Library): Promise<void> {
  const { lookup } = dns;
  Object.assign(dns, { lookup: (_name: string, _options: unknown, done: (error: Error) => void) => done(new Error()) });
  const settled = extractFullyQualifiedDomainName();
  Object.assign(dns, { lookup });
  await settled;
}

/** Loads node-opcua a piece at a time, as all at once would keep serial ports unread for seconds on a Pi. */
export async function loadLibrary(side: 'client' | 'server', log: Logger, giveWay: () => Promise<void>): Promise<void> {
  logger = log;
  const first = !load;
  const part = (load ??= createRequire(require.resolve('node-opcua')));
  if (first) {
    const { setErrorLogger, setWarningLogger } = part('node-opcua-debug') as Library;
    const write = (_place: unknown, ...what: unknown[]): void => logger?.debug(`node-opcua: ${format(...what)}`);
    setErrorLogger(write);
    setWarningLogger(write);
  }
  for (const step of side === 'server' ? STEPS : CLIENT_STEPS) {
    if (step === 'secure-channel') skipSelfTest(part);
    part(`node-opcua-${step}`);
    await giveWay();
  }
  if (!('OPCUAClient' in ua))
    ageTokensMonotonically(part('node-opcua-secure-channel') as Parameters<typeof ageTokensMonotonically>[0]);
  // A client does without the server's half of it. Where two packages have one name, the later is the one meant.
  const names = ['types', 'nodeid', 'transport', 'common', 'client'].map((name) => `node-opcua-${name}`);
  for (const name of side === 'server' ? [...names, 'node-opcua'] : names) Object.assign(ua, part(name));
  if (side === 'server') await keepOffDns(part('node-opcua-hostname') as Library);
}
