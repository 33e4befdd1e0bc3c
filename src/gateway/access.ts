import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import type { Option } from '../config/option';
import type { Scope } from '../loop/scope';
import { type Address, LONGEST_PATH } from '../net/address';
import { ConfigFile } from './config-file';
import type { Configuration } from './configuration';
import { defaultDataDir, defaultName, gatewayOptions } from './settings';

/** What it takes to reach a gateway's console. */
export type Access = Pick<Configuration, 'name' | 'dataDir' | 'console' | 'remote'>;

/** Reads no more of the file than it must, so a mistake or an unset variable elsewhere locks nobody out. */
export function readAccess(file: string): Access {
  const read = <T>(key: keyof Access, option: Option<T>): T => {
    try {
      return option.parse(new ConfigFile(file).section(key));
    } catch {
      return option.parse({ kind: 'empty', file, line: 0, path: key });
    }
  };
  return {
    dataDir: read('dataDir', gatewayOptions.dataDir) ?? defaultDataDir(),
    console: read('console', gatewayOptions.console),
    name: read('name', gatewayOptions.name) ?? defaultName(),
    remote: read('remote', gatewayOptions.remote),
  };
}

/** For commands, which must not guess: it throws if the file, or its `dataDir`, cannot be read. */
export const readDataDir = (file: string): string => new ConfigFile(file).dataDir;

const SOCKET = 'console.sock';

/** A folder whose path is too long for a socket's address is named by a descriptor, which `scope` keeps open. */
export function consoleAddress(dataDir: string, scope: Scope): Address {
  const path = join(dataDir, SOCKET);
  if (Buffer.byteLength(path) <= LONGEST_PATH) return { path };
  const fd = openSync(dataDir, 'r');
  scope.defer(() => closeSync(fd));
  return { path: `/proc/self/fd/${fd}/${SOCKET}` };
}
