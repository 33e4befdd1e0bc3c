import net from 'node:net';
import type { Scope } from '../loop/scope';
import type { Address } from './address';

/** All the IP addresses of a name. */
export type Resolver = (name: string) => Promise<string[]>;

/** RFC 8305, section 5: the head start that each address gets before the next is tried beside it. */
const HEAD_START_MS = 250;

export const systemResolver: Resolver = async (name) => {
  const { lookup } = await import('node:dns/promises');
  return (await lookup(name, { all: true, verbatim: true })).map(({ address }) => address);
};

const connectPlainly = (target: Address): net.Socket => net.connect({ ...target, allowHalfOpen: true, noDelay: true });

/** RFC 8305, section 4: the two families take turns, so a broken one delays the other only once. */
function alternate(hosts: readonly string[]): string[] {
  const first = hosts.filter((host) => net.isIP(host) === net.isIP(hosts[0]));
  const other = hosts.filter((host) => !first.includes(host));
  return hosts.flatMap((_, index) => [...first.slice(index, index + 1), ...other.slice(index, index + 1)]);
}

/**
 * Connects to the first of an address's hosts that answers. Closing `attempt` gives up.
 * Node's own `autoSelectFamily` abandons each try after its head start, which a slow modem never beats.
 */
export async function dial(
  attempt: Scope,
  address: Address,
  resolver: Resolver,
  connect: (target: Address) => net.Socket = connectPlainly,
): Promise<net.Socket> {
  const named = 'host' in address && !net.isIP(address.host);
  const targets = named ? alternate(await resolver(address.host)).map((host) => ({ ...address, host })) : [address];
  return new Promise((resolve, reject) => {
    const trying = new Set<net.Socket>();
    const errors: Error[] = [];
    let cancelHeadStart = (): void => {};
    const abandon = (): void => {
      targets.length = 0;
      for (const socket of trying) socket.destroy();
    };
    const tryNext = (): void => {
      cancelHeadStart();
      const target = targets.shift();
      if (!target) {
        if (trying.size > 0) return;
        const message = errors.map((error) => error.message).join('; ') || 'the name has no address';
        return reject(errors.length === 1 ? errors[0] : Object.assign(new Error(message), errors[0]));
      }
      let socket: net.Socket;
      try {
        socket = connect(target);
      } catch (error) {
        errors.push(error as Error);
        return tryNext();
      }
      trying.add(socket);
      socket.on('error', (error) => {
        if (!trying.delete(socket)) return;
        errors.push(error);
        tryNext();
      });
      socket.once('connect', () => {
        trying.delete(socket);
        abandon();
        resolve(socket);
      });
      cancelHeadStart = attempt.after(HEAD_START_MS, tryNext);
    };
    attempt.defer(abandon);
    tryNext();
  });
}
