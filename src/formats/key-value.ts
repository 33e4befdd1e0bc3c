import type { Value } from '../reading/value';
import { decimalOption, giveNamed, inferValue, numberOf, timestampOption, withTimestamp } from './fields';
import { defineFormat } from './format';
import { encodingOption, excerpt, LineDecoder } from './lines';

/** Sticky, and with no two parts that can match the same text, so a line takes linear time. */
const PAIR = /([^:=,;|\t"]+)[:=] *(?:"([^"]*)"|([^\s,;|]*))/y;
const GAP = /[\s,;|]*/y;
const DECIMAL_COMMA = /,\d+(?![^\s,;|])/y;
const UNIT = String.raw`(?:%(?:RH)?|[°º*]?[CF]|°|K|[mk]?(?:V|A|W|Wh)|[hk]?Pa|m?bar|psi|Hz|rpm|ppm|ppb|lu?x|dBm?|[mck]?m|m?s|k?g|m?[lL](?:/(?:s|min|h))?|km/h|m/s|mph|deg|ft)`;
const JOINED_UNIT = new RegExp(String.raw`^([-+\d.]+)${UNIT}$`);
/** A unit that stands alone after a number. It is not one if a colon follows. */
const LOOSE_UNIT = new RegExp(String.raw` +${UNIT}(?![^\s,;|])(?! *[:=])`, 'y');

/** After a number: an unknown unit, or more digits, that would pass for the start of the next name. */
const STRAY_WORD = /(?: [^\sA-Z,;|:=][^\s,;|:=]*|,\d+) +[^\s:=]/y;

function matchAt(pattern: RegExp, line: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(line);
}

/** The line's pairs, or undefined if any of it is something else. */
function pairsOf(line: string, decimalComma: boolean): Map<string, Value> | undefined {
  const pairs = new Map<string, Value>();
  let at = 0;
  const take = (pattern: RegExp): string => {
    const text = matchAt(pattern, line, at)?.[0] ?? '';
    at += text.length;
    return text;
  };
  for (take(GAP); at < line.length; take(GAP)) {
    const match = matchAt(PAIR, line, at);
    if (!match) return undefined;
    const [whole, name, quoted, bare = ''] = match as (string | undefined)[] as [string, string, string?, string?];
    // In "a= b=2", b=2 is the next pair.
    const empty =
      quoted === undefined && (bare === '' || (whole.endsWith(` ${bare}`) && /^[a-z_]\w*[:=](?!\/)/i.test(bare)));
    at += whole.length - (empty ? bare.length : 0);
    if (empty) continue;
    const text = decimalComma && /^[-+]?\d+$/.test(bare) ? bare + take(DECIMAL_COMMA).replace(',', '.') : bare;
    const value = quoted ?? numberOf(JOINED_UNIT.exec(text)?.[1] ?? '') ?? inferValue(text);
    if (typeof value === 'number' && take(LOOSE_UNIT) === '' && matchAt(STRAY_WORD, line, at)) return undefined;
    // Two lines run together when a line ending is lost.
    if (pairs.has(name.trim())) return undefined;
    pairs.set(name.trim(), value);
  }
  return pairs.size > 0 ? pairs : undefined;
}

export const keyValue = defineFormat({
  summary: 'Each line has pairs such as `a:1 b=2`, parted by spaces, tabs, commas, semicolons or bars.',
  options: { decimal: decimalOption, timestamp: timestampOption, encoding: encodingOption },
  create({ decimal, timestamp, encoding }, output) {
    const sink = withTimestamp(timestamp, output);
    return new LineDecoder(encoding, sink, {
      line(line) {
        const pairs = pairsOf(line, decimal === ',');
        if (pairs) giveNamed(sink, pairs);
        else sink.discard(`expected pairs such as a:1 b=2, each name once: ${excerpt(line)}`);
      },
    });
  },
});
