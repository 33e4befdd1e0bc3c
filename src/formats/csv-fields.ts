export interface Field {
  readonly text: string;
  readonly quoted: boolean;
}

/**
 * A line's fields, as in RFC 4180 but with blanks around them dropped. A space as the separator stands for any run
 * of blanks. Undefined if a quote is left open, or is followed by more text.
 */
export function splitFields(whole: string, separator: string): Field[] | undefined {
  const line = separator === ' ' ? whole.trim().replaceAll('\t', ' ') : whole;
  const fields: Field[] = [];
  const endOfField = (from: number): number => {
    const end = line.indexOf(separator, from);
    return end < 0 ? line.length : end;
  };
  for (let at = 0; at <= line.length;) {
    while (line[at] === ' ' && (separator === ' ' || !line.startsWith(separator, at))) at++;
    let end: number;
    if (line[at] === '"') {
      let close = line.indexOf('"', at + 1);
      while (close >= 0 && line[close + 1] === '"') close = line.indexOf('"', close + 2);
      end = endOfField(close + 1);
      if (close < 0 || line.slice(close + 1, end).trim() !== '') return undefined;
      fields.push({ text: line.slice(at + 1, close).replaceAll('""', '"'), quoted: true });
    } else {
      end = endOfField(at);
      fields.push({ text: line.slice(at, end).trim(), quoted: false });
    }
    at = end + separator.length;
  }
  return fields;
}
