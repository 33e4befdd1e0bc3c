import { ConfigFile } from '../gateway/config-file';
import { Runtime } from '../gateway/runtime';
import { defaultName, gatewayOptions } from '../gateway/settings';
import { messageOf, printable } from '../log/printable';
import { Network } from '../net/network';
import { Endpoint, keyOf } from '../remote/endpoint';
import { parseRemoteAddress, type RemoteAddress } from '../remote/name';
import { UsageError } from './command';

export interface Caller {
  readonly endpoint: Endpoint;
  /** For sockets on this machine. */
  readonly net: Network;
  /** Throws a UsageError unless the text names a listed peer. */
  addressOf(text: string, defaultService?: string): RemoteAddress;
  /** Waits up to `linger` until the peers have all that was sent. */
  close(linger?: number): Promise<void>;
}

const LINGER_MS = 2000;

/** An endpoint that offers nothing. Of the file it reads only `name`, `dataDir` and `remote`. */
export function openCaller(file: string, { quiet }: { quiet: boolean }): Caller {
  const own = new ConfigFile(file);
  const settings = gatewayOptions.remote.parse(own.section('remote'));
  if (!settings) throw new UsageError(`${file} has no "remote" section, which names the broker and the peers.`);
  const name = gatewayOptions.name.parse(own.section('name')) ?? defaultName();
  const runtime = new Runtime(undefined, ({ message }) => void (quiet || console.error(printable(message))));
  runtime.dataDir = own.dataDir;
  const around = runtime.surround('remote');
  const net = new Network(around.scope.child());
  const endpoint = new Endpoint(around, { name }, settings);
  return {
    endpoint,
    net,
    addressOf(text, defaultService) {
      try {
        const address = parseRemoteAddress(text, defaultService);
        keyOf(address, settings);
        return address;
      } catch (cause) {
        throw new UsageError(messageOf(cause), { cause });
      }
    },
    close: (linger = LINGER_MS) => endpoint.sayGoodbye(linger).then(() => runtime.close()),
  };
}
