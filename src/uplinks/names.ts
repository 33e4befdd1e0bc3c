import { isIP } from 'node:net';
import type { Scope } from '../loop/scope';
import type { Resolver } from '../net/dial';

const MOST_NAMES = 256;
const PATIENCE_MS = 2000;

/** The system's name servers may lie behind the very uplink that has failed. The last answer then stands in. */
export class Names {
  private readonly known = new Map<string, string[]>();

  async resolve(attempt: Scope, name: string, resolver: Resolver): Promise<string[]> {
    if (isIP(name)) return [name];
    const last = this.known.get(name);
    const asked = resolver(name).then((hosts) => {
      if (this.known.size === MOST_NAMES) this.known.clear();
      this.known.set(name, hosts);
      return hosts;
    });
    return last ? Promise.race([asked.catch(() => last), attempt.sleep(PATIENCE_MS).then(() => last)]) : asked;
  }
}
