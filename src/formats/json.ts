import { parseJson } from '../reading/json-read';
import { Layout } from '../reading/layout';
import { MOST_DEPTH, type Value } from '../reading/value';
import { timestampOption, withTimestamp } from './fields';
import { defineFormat } from './format';
import { encodingOption, excerpt, LineDecoder } from './lines';

/** The line's datapoints, or what is wrong with it. */
function datapointsOf(line: string): Map<string, Value> | string {
  try {
    const value = parseJson(line, MOST_DEPTH + 1);
    return value instanceof Map && value.size > 0 ? value : 'expected a JSON object with at least one key';
  } catch (error) {
    return (error as Error).message;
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
      else sink.reading(Layout.of([...found.keys()]), [...found.values()]);
      return true;
    };
    // The end of an object has more closing braces than opening ones, so a line that parses is whole.
    return new LineDecoder(encoding, sink, { line, doubtful: line });
  },
});
