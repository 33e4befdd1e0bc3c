import { isUtf8 } from 'node:buffer';
import { parseJson } from '../reading/json-read';
import { Layout } from '../reading/layout';
import { MOST_DEPTH, type Value } from '../reading/value';
import { giveNamed, timestampOption, withTimestamp } from './fields';
import { defineFormat, type Sink } from './format';
import { encodingOption, excerpt, LineDecoder } from './lines';

const NO_OBJECT = 'expected a JSON object with at least one key';

/** The line's datapoints, or what is wrong with it. */
function datapointsOf(line: string): Map<string, Value> | string {
  try {
    const value = parseJson(line, MOST_DEPTH + 1);
    return value instanceof Map && value.size > 0 ? value : NO_OBJECT;
  } catch (error) {
    return (error as Error).message;
  }
}

/** Sensors also send several objects in an array, or a lone value, whose text may lack its quotes. */
function takeMessage(text: string, sink: Sink): void {
  let whole: Value;
  try {
    whole = parseJson(text, MOST_DEPTH + 1);
  } catch (error) {
    if (/^[{["]/.test(text)) return sink.discard(`${(error as Error).message}: ${excerpt(text)}`);
    whole = text;
  }
  for (const item of Array.isArray(whole) && whole.every((each) => each instanceof Map) ? whole : [whole]) {
    if (!(item instanceof Map)) sink.reading(Layout.of(['value']), [item]);
    else if (item.size > 0) giveNamed(sink, item);
    else sink.discard(NO_OBJECT);
  }
}

export const json = defineFormat({
  summary: 'Each line is a JSON object, and each of its keys a datapoint.',
  options: { timestamp: timestampOption, encoding: encodingOption },
  create({ timestamp, encoding }, output) {
    const sink = withTimestamp(timestamp, output);
    const line = (text: string): boolean => {
      const found = datapointsOf(text);
      if (typeof found === 'string') sink.discard(`${found}: ${excerpt(text)}`);
      else giveNamed(sink, found);
      return true;
    };
    // The end of an object has more closing braces than opening ones, so a line that parses is whole.
    return Object.assign(new LineDecoder(encoding, sink, { line, doubtful: line }), {
      message(bytes: Buffer) {
        const text = bytes.toString(encoding).trim();
        if (encoding === 'utf8' && !isUtf8(bytes)) sink.discard(`a message is not UTF-8: ${excerpt(text)}`);
        else if (text !== '') takeMessage(text, sink);
      },
    });
  },
});
