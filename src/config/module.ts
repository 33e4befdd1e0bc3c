import { existsSync } from 'node:fs';
import type { ConfigNode } from './node';

/** The function that a user's JavaScript file exports, as its default or as `module.exports`. Loading runs the file. */
export function loadFunction(path: string, node: ConfigNode): unknown {
  if (node.kind === 'scalar') node.checkModule?.(path);
  if (!existsSync(path)) throw new Error(`there is no file ${path}.`);
  let exported: unknown;
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- options are read synchronously
    exported = require(path);
  } catch (error) {
    throw new Error(`cannot load ${path}: ${String(error).split('\n')[0]}`, { cause: error });
  }
  const found = typeof exported === 'function' ? exported : (exported as { default?: unknown } | null)?.default;
  if (typeof found !== 'function') throw new Error(`${path} must export a function as its default.`);
  return found;
}
