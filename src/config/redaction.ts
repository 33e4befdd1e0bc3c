import { commentsIn, parseConfigText } from './file';
import { ConfigError, type ConfigNode, fingerprint, type ScalarNode, type Visit, walk } from './node';
import { childOf } from './option';
import { masked, maskUrl } from './show';

/** The options that decide who gets a part's secrets, and who could listen on the way. */
export const DESTINATION = [
  ...['type', 'url', 'broker', 'reverse', 'tls', 'headers'],
  ...['securityMode', 'securityPolicy', 'serverName', 'serverCertificate', 'ca', 'crl'],
];

const STAND_IN = /<secret(-\d+)?>/;
const LONE_VARIABLE = /^\$\{\w+\}$/;
/** In a comment, as in an option that has been put aside. */
const SECRET_SETTING =
  /(?<=(pass(word|phrase)?|pw|token|secret|key|username|auth(orization)?)["']?\s{0,9}[:=]\s{0,9})\S.*/i;
const SHORTEST_QUOTED = 4;

type Edit = readonly [range: readonly [number, number], text: string];

/** Aliases give the same edit more than once. */
function apply(text: string, edits: readonly Edit[]): string {
  let [result, at] = ['', 0];
  for (const [[start, end], replacement] of edits.toSorted(([a], [b]) => a[0] - b[0])) {
    if (start >= at) [result, at] = [result + text.slice(at, start) + replacement, end];
  }
  return result + text.slice(at);
}

/** What must stay the same for a secret or a variable to be used again: its option, and where its part connects. */
function settingOf(root: ConfigNode, [node, keys, parent]: Visit): string {
  const depth = keys[0] === 'sources' || keys[0] === 'outputs' ? 2 : 1;
  const part = keys.slice(0, depth).reduce((at, key) => (at.kind === 'map' ? childOf(at, String(key)) : at), root);
  const own = part.kind === 'map' && keys[0] !== 'api' ? part.entries : new Map<string, ConfigNode>();
  const destination = DESTINATION.map((key) => own.get(key)).map((option) => option && fingerprint(option));
  // Two kinds of filter may have options of one name.
  const kind = parent?.kind === 'map' && fingerprint(childOf(parent, 'type'));
  return JSON.stringify([keys, fingerprint(node), kind, destination, own.has('password')]);
}

const isGuarded = (node: ConfigNode): node is ScalarNode =>
  node.kind === 'scalar' && (STAND_IN.test(node.text) || node.text.replaceAll('$${', '').includes('${'));

/**
 * A configuration's text with stand-ins for its secrets, and the way back from an edited copy. A secret or a variable
 * is put back only where it was, so no edit can have it shown, or sent somewhere new.
 */
export class Redaction {
  readonly text: string;
  /** By what is shown in their place. */
  private readonly secrets = new Map<string, string>();
  private readonly comments = new Map<string, string[]>();
  private readonly settings = new Set<string>();

  /**
   * `root` is what `original` gave, after its options have been read. Text that came from `restore` has no comment left
   * that quotes a secret, only guesses at one, which masking would confirm.
   */
  constructor(original: string, root: ConfigNode, restored = false) {
    const edits = new Map<number, Edit>();
    const values: string[] = [];
    for (const visit of walk(root, [])) {
      const [node] = visit;
      if (node.kind !== 'scalar' || !node.range || edits.has(node.range[0])) continue;
      const { written = node.text, range } = node;
      const standIn = `<secret-${edits.size + 1}>`;
      // A variable that has lost its end to the mask would take the next brace for it.
      const shown = masked(visit, standIn).replace(/^.*\$\{[^}]*<secret-\d+>$/s, standIn);
      if (!restored && shown === standIn && node.text.length >= SHORTEST_QUOTED) values.push(node.text);
      if (shown === written || LONE_VARIABLE.test(written)) continue;
      this.secrets.set(shown, written);
      const bare = shown === standIn && !node.quoted;
      edits.set(range[0], [range, bare ? shown : JSON.stringify(shown)]);
    }
    // One secret may be a part of another.
    values.sort((a, b) => b.length - a.length);
    for (const range of commentsIn(original)) {
      const comment = original.slice(...range);
      const usual = maskUrl(comment, '<secret>').replace(SECRET_SETTING, '<secret>');
      const shown = values.reduce((text, value) => text.replaceAll(value, '<secret>'), usual);
      if (shown === comment) continue;
      edits.set(range[0], [range, shown]);
      // One that quotes a secret would be shown whole once that secret had been changed, so it is not put back.
      if (shown === usual) this.comments.set(shown, [...(this.comments.get(shown) ?? []), comment]);
    }
    this.text = apply(original, [...edits.values()]);
    const shownRoot = parseConfigText(this.text, root.file, { variables: false });
    for (const visit of walk(shownRoot, [])) if (isGuarded(visit[0])) this.settings.add(settingOf(shownRoot, visit));
  }

  /** Throws a ConfigError that quotes no secret. */
  restore(edited: string, file: string): string {
    const root = parseConfigText(edited, file, { variables: false });
    const edits = ConfigError.collect(Array.from(walk(root, []), (visit) => () => this.editAt(root, visit))).flat();
    const left = new Map(Array.from(this.comments, ([shown, originals]) => [shown, [...originals]]));
    for (const range of commentsIn(edited)) {
      const comment = left.get(edited.slice(...range))?.shift();
      if (comment !== undefined) edits.push([range, comment]);
    }
    return apply(edited, edits);
  }

  private editAt(root: ConfigNode, visit: Visit): Edit[] {
    const [node, keys] = visit;
    // A name with an anchor shares its text with the aliases to it.
    if (STAND_IN.test(keys.at(-1) ?? '')) throw ConfigError.at(node, 'a secret cannot be a name.');
    if (!isGuarded(node) || !node.range) return [];
    if (!this.settings.has(settingOf(root, visit))) {
      const standIn = STAND_IN.exec(node.text)?.[0];
      const rule = 'can be kept only in its old place, and while its part connects as it did';
      throw ConfigError.at(
        node,
        standIn ? `type the secret in place of ${standIn}. One ${rule}.` : `write the value out. A variable ${rule}.`,
      );
    }
    const secret = this.secrets.get(node.text);
    return secret === undefined ? [] : [[node.range, JSON.stringify(secret)]];
  }
}
