import { pipeline } from 'node:stream/promises';
import { messageOf } from '../log/printable';
import { type Address, classifyAddress, formatAddress, parseAddress } from '../net/address';
import { cannotListen } from '../net/failure';
import type { Socket } from '../net/socket';
import { splice } from '../net/splice';
import { addressOfHost, type RemoteAddress } from '../remote/name';
import { negotiate } from '../remote/socks';
import { type Caller, openCaller } from './caller';
import { type Action, UsageError } from './command';

const SOCKS_ADDRESS = '127.0.0.1:1080';
/** Once the service has finished sending, input that pauses for this long counts as finished too. */
const AFTERMATH_MS = 500;

function localAddress(text: string): Address {
  try {
    return parseAddress(text);
  } catch (cause) {
    throw new UsageError(messageOf(cause), { cause });
  }
}

async function carryStdio({ endpoint, net: { scope } }: Caller, address: RemoteAddress): Promise<void> {
  const socket = await endpoint.connect(address);
  const stream = socket.asStream();
  let flowing = false;
  process.stdin.on('data', () => (flowing = true)).pipe(stream);
  try {
    await pipeline(stream.iterator({ destroyOnReturn: false }), process.stdout, { end: false });
    // Node cannot close its standard output, so ssh learns of the end only when this program exits.
    scope.every(AFTERMATH_MS, () => {
      if (!flowing && !stream.writableNeedDrain) process.stdin.unpipe(stream.end());
      flowing = false;
    });
    const cause = await socket.closed;
    if (cause) throw cause;
    if (!(await endpoint.sayGoodbye(Infinity))) throw new Error('the last of the input may not have arrived');
  } catch (cause) {
    throw new Error(`the stream broke: ${messageOf(cause)}`, { cause });
  }
}

/** Resolves when it is listening. A caller that cannot be served is told, and the next is tried afresh. */
async function forward(
  { net, endpoint }: Caller,
  local: Address,
  reach: (client: Socket) => Promise<Socket>,
  refuse: (client: Socket) => void,
): Promise<string> {
  const serve = (client: Socket): void => {
    reach(client).then(
      (far) => splice(client, far),
      (error: unknown) => {
        endpoint.log.warn(messageOf(error));
        refuse(client);
      },
    );
  };
  const listener = await net.listen(local, serve, { ownerOnly: true }).catch((error: unknown) => {
    throw cannotListen(local, error);
  });
  return formatAddress(listener.address);
}

async function proxy(caller: Caller, local: Address): Promise<void> {
  if (classifyAddress(local) !== 'loopback')
    throw new UsageError('the proxy takes no password, so it listens only on loopback.');
  const { endpoint } = caller;
  const { domain, peers } = endpoint.settings;
  const where = await forward(
    caller,
    local,
    (client) =>
      negotiate(client, (host, port) => endpoint.connect(addressOfHost(host, port, domain, [...peers.keys()]))),
    // The reply that says why must still arrive.
    (client) => void client.close(),
  );
  console.error(`SOCKS5 proxy listening on ${where}. Names are SERVICE.NAME.${domain}. Ctrl-C stops it.`);
}

export const connect: Action = async ({ config, flags, words: [word] }) => {
  const listen = flags.listen as string | undefined;
  if (flags.socks && word?.includes('@')) throw new UsageError('with --socks, each program names its own service.');
  if (!flags.socks && word === undefined) throw new UsageError('Name a service, as in pump-house@plant/api.');
  const stdio = !flags.socks && listen === undefined;
  const stopped = new Promise<false>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve(false));
  });
  const caller = openCaller(config, { quiet: stdio });
  try {
    if (flags.socks) await proxy(caller, localAddress(listen ?? word ?? SOCKS_ADDRESS));
    else if (listen !== undefined) {
      const [address, local] = [caller.addressOf(word), localAddress(listen)];
      const where = await forward(
        caller,
        local,
        () => caller.endpoint.connect(address),
        (client) => client.reset(),
      );
      console.error(`Forwarding to ${word}, listening on ${where}. Ctrl-C stops it.`);
      if (classifyAddress(local) !== 'loopback') console.error('Whoever can reach that address can use the service.');
    } else {
      const done = carryStdio(caller, caller.addressOf(word));
      return await Promise.race([done, stopped.then(() => 1)]);
    }
    await stopped;
    return 0;
  } finally {
    await caller.close();
  }
};
