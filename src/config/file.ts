import { readFileSync, statSync } from 'node:fs';
import { isAlias, isMap, isScalar, isSeq, Lexer, LineCounter, type Node, parseDocument, type YAMLError } from 'yaml';
import { errorCode, fileProblem } from '../os/libc';
import { ConfigError, type ConfigNode, pathTo, type Place, type ScalarNode } from './node';
import { childOf } from './option';
import { decodeText } from './text';

export const LARGEST_FILE = 1024 * 1024;
const MOST_NODES = 100_000;
const MOST_DEPTH = 32;

// YAML would take the braces of ${NAME} and {asset} for a mapping, so stand-ins replace them while it parses.
const BRACED = /\$\{[^{}\n]*\}|\{(?:gateway|asset|output)\}/g;
const [OPEN, CLOSE] = ['\ue000', '\ue001'];
const hideBraces = (text: string): string => text.replace(BRACED, (it) => it.replace('{', OPEN).replace('}', CLOSE));
const showBraces = (text: string): string => text.replaceAll(OPEN, '{').replaceAll(CLOSE, '}');
const VARIABLE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}|\$\{/g;

/** In place of the library's messages where those are obscure, or quote the text, which may be a password. */
const ADVICE: Partial<Record<YAMLError['code'], string>> = {
  TAB_AS_INDENT: 'indent with spaces, not tabs.',
  DUPLICATE_KEY: 'this name is used twice.',
  BAD_DQ_ESCAPE: "a backslash is special inside double quotes. Use 'single quotes'.",
  BAD_SCALAR_START: 'put this value in quotes, because it starts with a reserved character.',
  TAG_RESOLVE_FAILED: 'put this value in quotes, because it starts with "!".',
  UNEXPECTED_TOKEN: 'unexpected text. Check the indentation, and put values with punctuation in quotes.',
  BLOCK_AS_IMPLICIT_KEY: 'check the indentation here and on the next line, and put a value that holds ": " in quotes.',
  MULTILINE_IMPLICIT_KEY: 'expected "name: value". A colon needs a space after it.',
  MULTIPLE_DOCS: 'a configuration is one document: remove this "---".',
};

export function readBytes(file: string): Buffer {
  const place: Place = { file, line: 0, path: '' };
  try {
    if (statSync(file).size > LARGEST_FILE) throw new Error('it is larger than 1 MiB');
    return readFileSync(file);
  } catch (error) {
    const problem = errorCode(error) === 'ENOENT' ? 'there is no such file' : `cannot be read: ${fileProblem(error)}`;
    throw ConfigError.at(place, `${problem}.`);
  }
}

export const readConfigFile = (file: string): ConfigNode => parseConfigText(decodeText(readBytes(file)), file);

/** One top-level key, whatever is wrong with the others. */
export function parseSection(text: string, file: string, key: string): ConfigNode {
  try {
    return childOf(parseConfigText(text, file, { only: key }), key);
  } catch {
    // A key's lines are its own and those after it that start with no other name.
    const [lines = ''] = new RegExp(`^${key} *:.*(\\n([ \\t#].*)?$)*`, 'm').exec(text) ?? [];
    return childOf(parseConfigText(lines, file), key);
  }
}

/** Variables are expanded inside values that have been parsed, so their content cannot alter the structure. */
function expand(text: string, place: Place): string {
  return text.replace(VARIABLE, (whole, name?: string, fallback?: string) => {
    if (whole === '$${') return '${';
    if (name === undefined)
      throw ConfigError.at(place, 'write a variable as ${NAME} or ${NAME:-default}, and a plain "${" as "$${".');
    const given = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    const value = given || (fallback ?? given);
    if (value !== undefined) return value;
    throw ConfigError.at(place, `the environment variable ${name} is not set. Set it, or write \${${name}:-default}.`);
  });
}

/** Text pasted from a web page often has no-break spaces. */
const plainSpaces = (text: string): string =>
  text.replace(/^[ \u00a0]+|(?<=:)\u00a0/gm, (blanks) => ' '.repeat(blanks.length));

/** Where each comment starts and ends. */
export function commentsIn(text: string): [number, number][] {
  const found: [number, number][] = [];
  let [at, inScalar] = [0, false];
  for (const token of new Lexer().lex(hideBraces(plainSpaces(text)))) {
    // The lexer adds three marks that are not in the text. The last comes before each plain or block scalar.
    const isMark: boolean = !inScalar && ['\x02', '\x18', '\x1f'].includes(token);
    if (!inScalar && token.startsWith('#')) found.push([at, at + token.length]);
    if (!isMark) at += token.length;
    inScalar = isMark && token === '\x1f';
  }
  return found;
}

interface Parsing extends Pick<ScalarNode, 'checkModule'> {
  /** Other top-level keys are left out, and their variables need not be set. */
  readonly only?: string;
  /** False leaves `${NAME}` as it is. */
  readonly variables?: boolean;
}

export function parseConfigText(
  text: string,
  file: string,
  { only, variables = true, checkModule }: Parsing = {},
): ConfigNode {
  const lineCounter = new LineCounter();
  const plain = plainSpaces(text);
  const document = parseDocument(hideBraces(plain), { schema: 'failsafe', lineCounter, prettyErrors: false });
  const [error] = [...document.errors, ...document.warnings];
  if (error) {
    const place = { file, line: lineCounter.linePos(error.pos[0]).line, path: '' };
    throw ConfigError.at(place, ADVICE[error.code] ?? `${error.message}.`);
  }

  let count = 0;
  const lineOf = (node: unknown): number => lineCounter.linePos((node as Node | null)?.range?.[0] ?? 0).line;
  const convert = (node: unknown, place: Place, depth: number): ConfigNode => {
    if (++count > MOST_NODES) throw ConfigError.at(place, `there are more than ${MOST_NODES} values.`);
    if (depth > MOST_DEPTH) throw ConfigError.at({ ...place, path: '' }, `nested more than ${MOST_DEPTH} deep.`);
    if (isAlias(node)) {
      const target = node.resolve(document);
      if (!target) throw ConfigError.at(place, 'put this value in quotes, because it starts with "*".');
      return convert(target, place, depth + 1);
    }
    if (isSeq(node)) {
      const at = (item: unknown, index: number): Place => ({
        file,
        line: lineOf(item),
        path: `${place.path}[${index}]`,
      });
      return { ...place, kind: 'list', items: node.items.map((item, i) => convert(item, at(item, i), depth + 1)) };
    }
    if (isMap(node)) {
      const entries = new Map<string, ConfigNode>();
      for (const { key, value } of node.items) {
        if (!isScalar(key)) throw ConfigError.at({ ...place, line: lineOf(key) }, 'a name must be plain text.');
        const name = showBraces(String(key.value));
        if (depth === 0 && only !== undefined && name !== only) continue;
        const merged = name === '<<';
        const path = merged ? place.path : pathTo(place.path, name);
        const child = convert(value, { file, line: lineOf(key), path }, depth + 1);
        if (!merged || child.kind !== 'map') entries.set(name, child);
        else for (const [other, entry] of child.entries) if (!entries.has(other)) entries.set(other, entry);
      }
      return { ...place, kind: 'map', entries };
    }
    const scalar = isScalar(node) && typeof node.value === 'string' ? node.value : '';
    if (isScalar(node) && node.type === 'PLAIN' && /\n\s*[\w-]+:/.test(plain.slice(node.range?.[0], node.range?.[1]))) {
      throw ConfigError.at(
        place,
        'this value runs on into the next line. Check the indentation and the space after ":".',
      );
    }
    if (!isScalar(node) || (node.type === 'PLAIN' && /^(~|null|)$/.test(scalar)))
      return {
        ...place,
        kind: 'empty',
        commented: /^ *#\S*$/m.exec(plain.slice((node as Node | null)?.range?.[0]).split('\n', 1)[0]) !== null,
      };
    const written = showBraces(scalar);
    const [start, end] = node.range ?? [0, 0];
    const range = [start, start + plain.slice(start, end).trimEnd().length] as const;
    const value = variables ? expand(written, place) : written;
    return { ...place, kind: 'scalar', text: value, written, quoted: node.type !== 'PLAIN', range, checkModule };
  };
  return convert(document.contents, { file, line: lineOf(document.contents), path: '' }, 0);
}
