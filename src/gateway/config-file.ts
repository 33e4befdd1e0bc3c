import { createHash } from 'node:crypto';
import { accessSync, constants, existsSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { parseConfigText, parseSection, readBytes } from '../config/file';
import { type ConfigNode, type Visit, walk } from '../config/node';
import { childOf } from '../config/option';
import { decodeText, firstGuessedLine } from '../config/text';
import { resolvePath } from '../config/types';
import { makeFolder, replaceFile } from '../os/files';
import { errorCode } from '../os/libc';
import { defaultDataDir, gatewayOptions } from './settings';

const EDITED = 'edited.yaml';
const UNWRITABLE = ['EROFS', 'EACCES', 'EPERM', 'EBUSY'];

/** Any other mention of a path may have come from the page, and has not been checked. */
function namesModule([, keys, parent]: Visit): boolean {
  if (keys.length === 1) return keys[0] === 'policy';
  const isFilterPath = keys.length === 5 && keys[2] === 'filters' && keys[4] === 'path';
  const type = isFilterPath && parent && childOf(parent, 'type');
  return Boolean(type && type.kind === 'scalar' && type.text === 'script');
}

/**
 * A configuration file as it is now. Where the gateway cannot write it, as on the SD image, changes from the page are
 * kept in `dataDir`. They stand in for the file until that is changed, so whoever can edit the card has the last word.
 */
export class ConfigFile {
  readonly text: string;
  /** The file that stands in for it, if one does. */
  readonly editedIn: string | undefined;
  readonly warning: string | undefined;
  private readonly own: string;
  private readonly edited: string | undefined;

  /** Throws a ConfigError if it cannot be read. */
  constructor(readonly path: string) {
    const bytes = readBytes(path);
    this.text = this.own = decodeText(bytes);
    const line = firstGuessedLine(bytes);
    if (line > 0) this.warning = `${path}:${line}: this was read as Windows-1252. If that is wrong, save it as UTF-8.`;
    try {
      this.edited = join(this.dataDir, EDITED);
      const text = readBytes(this.edited).toString();
      if (text.endsWith(this.seal)) [this.text, this.editedIn] = [text.slice(0, -this.seal.length), this.edited];
    } catch {
      // Nothing has been saved there. A mistake in the file itself is told when that is parsed.
    }
  }

  /** Throws rather than guess. */
  get dataDir(): string {
    return gatewayOptions.dataDir.parse(parseSection(this.own, this.path, 'dataDir')) ?? defaultDataDir();
  }

  /** One top-level key, whatever is wrong with the others. */
  section(key: string): ConfigNode {
    return parseSection(this.text, this.path, key);
  }

  parse(): ConfigNode {
    return this.editedIn ? this.parseEdited(this.text) : parseConfigText(this.text, this.path);
  }

  /** Text from the page may name only modules that the file runs, or that someone has put beside it. */
  parseEdited(text: string): ConfigNode {
    const folder = dirname(resolve(this.path));
    const checkModule = (module: string): void => {
      const named = (): boolean =>
        Array.from(walk(parseConfigText(this.own, this.path), []))
          .filter(namesModule)
          .some(([node]) => node.kind === 'scalar' && resolvePath(node.text, node) === module);
      if (!/\.[cm]?js$/.test(module) || !(dirname(module) === folder || named()))
        throw new Error(`from the page, a module must be a .js, .cjs or .mjs file in ${folder}.`);
    };
    return parseConfigText(text, this.path, { checkModule });
  }

  /** Gives the path that it was written to. A power cut leaves the old text or the new. */
  save(text: string): string {
    try {
      const real = realpathSync(this.path);
      accessSync(real, constants.W_OK);
      replaceFile(real, text, statSync(real));
      if (this.editedIn) rmSync(this.editedIn);
      return this.path;
    } catch (error) {
      if (!UNWRITABLE.includes(errorCode(error) ?? '') || this.edited === undefined) throw error;
      makeFolder(dirname(this.edited));
      replaceFile(this.edited, text + this.seal);
      return this.edited;
    }
  }

  /** Puts aside saved changes that the file has overtaken, lest they come back. Gives where they are, if any were. */
  retireEdits(): string | undefined {
    if (this.editedIn || this.edited === undefined || !existsSync(this.edited)) return undefined;
    renameSync(this.edited, `${this.edited}.old`);
    return `${this.edited}.old`;
  }

  /** It is stored, so it must not change. */
  private get seal(): string {
    const hash = createHash('sha256').update(this.own).digest('hex');
    return `\n# Saved from the page. It stands in for the configuration file whose SHA-256 is ${hash}.\n`;
  }
}
