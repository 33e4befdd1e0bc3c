import { createHash } from 'node:crypto';
import { readlinkSync } from 'node:fs';
import { readSystemFile } from '../os/kernel';

/** Equal in two processes that share a loopback interface. Undefined where the system does not say. */
export function thisMachine(): string | undefined {
  const boot = readSystemFile('/proc/sys/kernel/random/boot_id');
  try {
    return (
      boot &&
      createHash('sha256')
        .update(`${boot} ${readlinkSync('/proc/self/ns/net')}`)
        .digest('base64url')
    );
  } catch {
    return undefined;
  }
}
