import { type DumpRequest, portOf } from '../console/protocol';
import { Scope } from '../loop/scope';
import { ask } from './attach';
import { type Action, UsageError } from './command';
import { Destination } from './destination';

/** After SIGINT, a reader that has stalled gets this long to take the rest. */
const ENDING_MS = 3000;

export const dump: Action = async ({ config, flags, words }) => {
  const { write: path, part = words.at(0), host, port } = flags as Record<string, string | undefined>;
  if (path === '-' && process.stdout.isTTY) throw new UsageError('"-w -" is for a pipe, as in: | wireshark -k -i -');
  const request: DumpRequest = {
    for: 'dump',
    form: path !== undefined ? 'pcapng' : flags.hex ? 'hex' : 'text',
    query: {
      part,
      host,
      port: portOf(port, UsageError),
      past: flags.disconnect ? 'disconnect' : flags.recent ? 'recent' : undefined,
    },
  };
  const stop = new Promise<void>((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
  const scope = Scope.root();
  void stop.then(() => scope.after(ENDING_MS, () => process.exit(0)));
  const destination = new Destination(path, 0o600);
  let counts: number[] | undefined;
  const progress = (payload: string): void => {
    if (!counts && !request.query.past) console.error('Dumping until Ctrl-C.');
    counts = JSON.parse(payload) as number[];
  };
  try {
    await ask(config, request, { output: (bytes) => destination.write(bytes), progress, stop });
  } finally {
    await destination.close();
    await scope.close();
  }
  console.error(`${counts?.[0]} packets, and ${counts?.[1]} lost to a slow reader.`);
};
