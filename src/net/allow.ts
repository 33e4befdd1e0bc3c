import { type Address, classifyAddress, formatAddress } from './address';
import type { Prefix } from './prefix';
import type { Session } from './session';

/** For `check`: only this machine may send without being listed. */
export function demandAllowOffLoopback(listen: Address, allowed: readonly Prefix[] | undefined): void {
  if (!allowed && classifyAddress(listen) !== 'loopback')
    throw new Error(`other machines can reach ${formatAddress(listen)}, so list the senders in "allow".`);
}

/** Resets every connection to this session's listeners that comes from outside `allowed`, before a byte is read. */
export function allowOnly({ scope, net, log }: Session, allowed: readonly Prefix[] | undefined): void {
  if (!allowed) return;
  const withdraw = net.tap.filter(
    ({ type, channel: { part, remote } }) => {
      if (type !== 'accept' || part !== net.part || !remote || !('host' in remote)) return undefined;
      if (allowed.some((prefix) => prefix.contains(remote.host))) return undefined;
      log.warn(`refused a connection from "${remote.host}", which is not in "allow"`);
      return { drop: true };
    },
    { bytes: false },
  );
  scope.defer(withdraw);
}
