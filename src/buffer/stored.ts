import { closeSync, existsSync, openSync } from 'node:fs';
import { join } from 'node:path';
import type { Scope } from '../loop/scope';
import { tryLock } from '../os/files';
import { decodeBlock, readBlockHead } from './block';
import type { History } from './history';
import { inspect } from './inspect';
import { Kind } from './record';
import { correctStamps } from './stamps';
import { refuseIfNewer, type State, unpackJson } from './state';
import { Store } from './store';

/** The buffer of a gateway that is not running. Nothing is written, and no gateway can start until `scope` closes. */
export function openStored(dataDir: string, scope: Scope): History {
  const file = join(dataDir, 'data.mdb');
  const lock = existsSync(dataDir) ? openSync(dataDir, 'r') : undefined;
  if (lock !== undefined) scope.defer(() => closeSync(lock));
  if (lock === undefined || !existsSync(file)) throw new Error(`there is no buffer in ${dataDir}.`);
  if (!tryLock(lock)) throw new Error(`a gateway is using ${dataDir}, and does not answer. Try again.`);
  const damaged = (cause: string): Error => new Error(`${file} is damaged: ${cause}. Run the gateway once to mend it.`);
  // The inspection knows only the 64-bit layout.
  const damage = process.arch === 'arm' ? undefined : inspect(file, true);
  if (damage !== undefined) throw damaged(damage);
  const store = new Store(file, false);
  scope.defer(() => store.close());
  refuseIfNewer(store.get(Kind.Format, 0) ?? Buffer.from('0'), file);
  const { first, head, stretches } = unpackJson<State>(store.get(Kind.State, 0) as Buffer);
  return {
    first,
    head,
    revision: 0,
    read(position) {
      let at = store.previous(Kind.Block, position) ?? store.next(Kind.Block, position);
      for (; at !== undefined; at = store.next(Kind.Block, at + 1)) {
        const record = store.get(Kind.Block, at);
        if (!record) throw damaged('a block fails its checksum');
        if (at + readBlockHead(record).count <= position) continue;
        const start = Math.max(at, position);
        const readings = decodeBlock(record).slice(start - at);
        correctStamps(stretches, start, readings);
        return { position: start, readings };
      }
      return { position: head, readings: [] };
    },
  };
}
