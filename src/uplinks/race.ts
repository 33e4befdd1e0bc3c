import type net from 'node:net';
import { messageOf } from '../log/printable';
import type { Scope } from '../loop/scope';
import type { HostPort } from '../net/address';
import { dial } from '../net/dial';
import { errorCode } from '../os/libc';
import type { Uplink } from './uplink';

/** Long enough for a modem to wake, so that a working uplink seldom loses to the next. */
const HEAD_START_MS = 3000;

export async function dialBy(attempt: Scope, uplink: Uplink, target: HostPort, hosts: string[]): Promise<net.Socket> {
  const resolved = (): Promise<string[]> => Promise.resolve(hosts.filter(uplink.reaches));
  return dial(attempt, target, resolved, (each) => uplink.connect(each as HostPort));
}

/** Connects by the first uplink that gets through. Each gets a head start on the next, and is reported if it loses. */
export function race(
  attempt: Scope,
  uplinks: readonly Uplink[],
  target: HostPort,
  hosts: string[],
  lost: (uplink: Uplink) => void,
): Promise<{ raw: net.Socket; uplink: Uplink }> {
  const scope = attempt.child();
  const problems: string[] = [];
  return new Promise<{ raw: net.Socket; uplink: Uplink }>((resolve, reject) => {
    let [next, refusals] = [0, 0];
    const tryNext = (): void => {
      const index = next++;
      const uplink = uplinks.at(index);
      if (!uplink) return;
      const cancel = scope.after(HEAD_START_MS, () => next === index + 1 && tryNext());
      dialBy(scope, uplink, target, hosts).then(
        (raw) => {
          if (scope.closed) return void raw.destroy();
          void scope.close();
          uplinks.slice(0, index).forEach(lost);
          resolve({ raw, uplink });
        },
        (error: Error) => {
          cancel();
          // Even a refusal may be a firewall's on the way, so the others are still tried.
          refusals += Number(errorCode(error) === 'ECONNREFUSED');
          if (problems.push(`by ${uplink.name}: ${messageOf(error)}`) === uplinks.length)
            reject(refusals === uplinks.length ? error : new Error(problems.join('; ')));
          else if (next === index + 1) tryNext();
        },
      );
    };
    tryNext();
  }).finally(() => void scope.close());
}
