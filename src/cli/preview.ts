import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { suggest } from '../config/suggest';
import { FilterChain } from '../filters/chain';
import { loadConfiguration } from '../gateway/configuration';
import { decodeInto } from '../gateway/decoding';
import { printable } from '../log/printable';
import { SystemClock } from '../loop/clock';
import { fileProblem } from '../os/libc';
import { readingToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { type Action, UsageError } from './command';

/** A capture that a Windows shell or editor saved as UTF-16 comes out as UTF-8. Any other is left as it is. */
async function* withoutUtf16(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let decoder: InstanceType<typeof TextDecoder> | null | undefined;
  for await (const chunk of chunks) {
    const mark = chunk.toString('hex', 0, 2);
    if (decoder === undefined)
      decoder = mark === 'fffe' ? new TextDecoder('utf-16le') : mark === 'feff' ? new TextDecoder('utf-16be') : null;
    yield decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk;
  }
}

/** JSON leaves some controls as they are, which a terminal would obey. */
const forTerminal = (json: string): string =>
  json.replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`);

export const preview: Action = async ({ config, words: [name, file = '-'] }) => {
  const { sources } = await loadConfiguration(config);
  const source = sources.find((each) => each.name === name);
  if (!source) {
    const names = sources.map((each) => each.name);
    throw new UsageError(
      `${name ? `${config} has no source "${name}"` : 'Name a source'}. ${suggest(name ?? '', names)}`,
    );
  }
  const clock = new SystemClock();
  const report = (text: string): void => console.error(printable(text));
  const discard = (reason: string): void => report(`discarded: ${reason}`);
  const chain = new FilterChain(source.steps, {
    dropped: (type, reading) =>
      report(`dropped by the ${type} filter: ${readingToJson(reading).replace('"id":0,', '')}`),
    failed: discard,
  });
  let id = 0;
  const show = (readings: Reading[]): void => {
    const lines = readings.map((reading) => {
      reading.id = ++id;
      return `${forTerminal(readingToJson(reading))}\n`;
    });
    process.stdout.write(lines.join(''));
  };

  const emit = (readings: Reading[]): void => show(chain.run(readings));

  if (!source.createDecoder && !source.plugin.preview)
    throw new UsageError(`a source of type ${source.type} takes no input to preview.`);
  const intake = { givenAsset: source.givenAsset, now: () => clock.wall(), emit, discard };
  const decoder = source.plugin.preview?.(intake) ?? decodeInto(source, intake);
  try {
    const input: AsyncIterable<Buffer> = file === '-' ? process.stdin : createReadStream(file);
    for await (const chunk of source.format?.raw ? input : withoutUtf16(input)) {
      decoder.push(chunk);
      if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
    }
  } catch (error) {
    throw new UsageError(`cannot read ${file}: ${fileProblem(error)}.`, { cause: error });
  }
  decoder.end();
  show(chain.expire(Infinity));
};
