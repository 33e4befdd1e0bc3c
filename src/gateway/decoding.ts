import type { Decoder, Sink } from '../formats/format';
import { Reading } from '../reading/reading';
import type { Inlet } from '../sources/source';
import type { SourceConfig } from './configuration';

function createDecoder(config: SourceConfig, sink: Sink): Decoder {
  if (!config.createDecoder) throw new Error(`a source of type ${config.type} has no format`);
  return config.createDecoder(sink);
}

/** A source's format, with what each piece of input gives handed over as one batch. */
export function decodeInto(config: SourceConfig, intake: Inlet): Decoder {
  let batch: Reading[] = [];
  let arrived = 0;
  const decoder = createDecoder(config, {
    reading: (layout, values, timestamp) => batch.push(new Reading(config.asset, layout, values, arrived, timestamp)),
    discard: (reason) => intake.discard(reason),
  });
  const batched = (work: () => void): void => {
    arrived = intake.now();
    try {
      work();
    } finally {
      const found = batch;
      batch = [];
      if (found.length > 0) intake.emit(found);
    }
  };
  return {
    push: (bytes) => batched(() => decoder.push(bytes)),
    end: () => batched(() => decoder.end()),
    interrupt: () => decoder.interrupt(),
    align: () => decoder.align(),
  };
}

/** A source's format, for messages that are each whole and may each be of another asset. */
export function messageDecoder(config: SourceConfig, intake: Inlet): (bytes: Buffer, asset: string) => Reading[] {
  let current = { asset: '', arrived: 0, found: [] as Reading[] };
  const decoder = createDecoder(config, {
    reading: (layout, values, timestamp) =>
      current.found.push(new Reading(current.asset, layout, values, current.arrived, timestamp)),
    discard: (reason) => intake.discard(`"${current.asset}": ${reason}`),
  });
  return (bytes, asset) => {
    current = { asset, arrived: intake.now(), found: [] };
    if (decoder.message) decoder.message(bytes);
    else {
      decoder.push(bytes);
      decoder.end();
    }
    return current.found;
  };
}
