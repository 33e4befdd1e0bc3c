import { table } from '../console/layout';
import { messageOf } from '../log/printable';
import { Offline } from '../remote/dialler';
import { openCaller } from './caller';
import type { Action } from './command';

const ANSWER_MS = 5000;

/** Calls every listed peer, so that "online" is proved by its key and is not the broker's word. */
export const who: Action = async ({ config, flags }) => {
  const caller = openCaller(config, { quiet: true });
  const { endpoint } = caller;
  const { domain, peers } = endpoint.settings;
  try {
    const { supervisor } = endpoint.relay;
    await supervisor.tried;
    if (supervisor.problem !== undefined) throw new Error(supervisor.problem);
    const found = await Promise.all(
      Array.from(peers.keys(), (name) =>
        endpoint.look(name, ANSWER_MS).then(
          (answer) => ({ name, state: 'online', ...answer }),
          ({ cause }: Error) =>
            cause instanceof Offline
              ? { name, state: 'offline' }
              : { name, state: 'failed', problem: messageOf(cause) },
        ),
      ),
    );
    const rows = found.map((it) => [
      `${it.name}@${domain}`,
      it.state,
      ...('services' in it ? [it.instance, it.services.join(', ')] : ['-', it.problem ?? '']),
    ]);
    console.log(
      flags.json ? JSON.stringify(found) : table([['NAME', 'STATE', 'INSTANCE', 'SERVICES'], ...rows]).join('\n'),
    );
  } finally {
    await caller.close();
  }
};
