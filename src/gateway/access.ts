import { readConfigSection } from '../config/file';
import type { Option } from '../config/option';
import type { Configuration } from './configuration';
import { defaultDataDir, gatewayOptions } from './settings';

/** What it takes to reach a gateway's console. */
export type Access = Pick<Configuration, 'dataDir' | 'console'>;

/** Reads no more of the file than it must, so a mistake or an unset variable elsewhere locks nobody out. */
export function readAccess(file: string): Access {
  const read = <T>(key: keyof Access, option: Option<T>): T => {
    try {
      return option.parse(readConfigSection(file, key));
    } catch {
      return option.parse({ kind: 'empty', file, line: 0, path: key });
    }
  };
  return {
    dataDir: read('dataDir', gatewayOptions.dataDir) ?? defaultDataDir(),
    console: read('console', gatewayOptions.console),
  };
}

/** For commands, which must not guess: it throws if the file, or its `dataDir`, cannot be read. */
export const readDataDir = (file: string): string =>
  gatewayOptions.dataDir.parse(readConfigSection(file, 'dataDir')) ?? defaultDataDir();
