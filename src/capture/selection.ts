import { isIP } from 'node:net';
import { parsePrefix } from '../net/prefix';
import type { Channel } from '../net/tap';

/** All that is given must fit. */
export interface Selection {
  /** As `outputs.cloud`, `cloud` or `outputs`. */
  readonly part?: string;
  /** An address or a range at either end, or the name that was dialled. */
  readonly host?: string;
  readonly port?: number;
}

export const isPart = (label: string, wanted: string): boolean =>
  [label, label.slice(label.indexOf('.') + 1)].some((name) => name === wanted || name.startsWith(`${wanted}.`));

export function selector({ part, host, port }: Selection): (channel: Channel) => boolean {
  const prefix = host !== undefined && (isIP(host) || host.includes('/')) ? parsePrefix(host) : undefined;
  return (channel) => {
    const ends = [channel.local, channel.remote].flatMap((end) => (end && 'host' in end ? [end] : []));
    return (
      // A dump that is read through the relay would otherwise feed on itself.
      (part === undefined ? channel.part !== 'remote' : isPart(channel.part, part)) &&
      (port === undefined || ends.some((end) => end.port === port)) &&
      (host === undefined ||
        channel.name?.toLowerCase() === host.toLowerCase() ||
        ends.some((end) => prefix?.contains(end.host)))
    );
  };
}
