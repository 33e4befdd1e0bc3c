import { crc32 } from 'node:zlib';
import { readSystemFile } from '../os/kernel';

/**
 * Two numbers that stand for this installation and one of its parts, the same at every start. Two boards from one
 * image share a host name, and a broker drops a client whose id is in use.
 */
export const identityOf = (dataDir: string, gateway: string, part: string): number[] =>
  [
    [readSystemFile('/etc/machine-id'), dataDir],
    [gateway, part],
  ].map((facts) => crc32(facts.join('\0')));
