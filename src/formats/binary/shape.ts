import { Layout } from '../../reading/layout';
import type { Sink } from '../format';
import { scalarReader, sizeOf } from '../scalar';
import { CHECKSUMS } from './checksums';
import { type Field, fieldOf } from './field';
import type { Settings } from './options';

const NOTHING = Buffer.alloc(0);
const SHOWN_BYTES = 20;

/** The start of some bytes, for an error message. */
export const hexExcerpt = (bytes: Buffer): string =>
  `"${bytes.toString('hex', 0, SHOWN_BYTES).replace(/\B(?=(..)+$)/g, ' ')}${bytes.length > SHOWN_BYTES ? '...' : ''}"`;

const holdsAt = (frame: Buffer, at: number, bytes: Buffer): boolean =>
  bytes.every((byte, index) => frame[at + index] === byte);

/** What the options say that a frame looks like: sync, length, data, checksum and trailer. */
export class FrameShape {
  /** How many bytes `sizeOf` needs. */
  readonly header: number;
  readonly longest: number;
  /** Whether a frame can be told from other bytes. */
  readonly recognisable: boolean;
  /** The size of every frame, if they have one. */
  readonly size: number | undefined;
  private readonly sync: Buffer;
  private readonly trailer: Buffer;
  /** Bytes after the data. */
  private readonly tail: number;
  private readonly fields: Field[] = [];
  private readonly dataEnd: number;
  private readonly layout: Layout;
  private readonly givenSize?: (frame: Buffer) => number;
  private readonly checksumHolds?: (frame: Buffer) => boolean;

  /** Throws if the options do not go together. */
  constructor(private readonly settings: Settings) {
    const { order, sync = NOTHING, trailer = NOTHING, length, checksum, stuffing, match = [] } = settings;
    [this.sync, this.trailer, this.header, this.tail] = [sync, trailer, sync.length, trailer.length];
    if (checksum) {
      const algorithm = CHECKSUMS[checksum.type]();
      const own = checksum.order ?? ('lowFirst' in algorithm ? 'DCBA' : order);
      const type = algorithm.size === 1 ? 'uint8' : algorithm.size === 2 ? 'uint16' : 'uint32';
      const read = scalarReader({ type, order: own, scale: 1, offset: 0 });
      this.tail += algorithm.size;
      this.checksumHolds = (frame) => {
        const end = frame.length - this.tail;
        return end > checksum.from && read(frame, end) === algorithm.of(frame.subarray(checksum.from, end));
      };
    }
    if (length) {
      const { type, at = sync.length, adjust } = length;
      const read = scalarReader({ type, order: length.order ?? order, scale: 1, offset: 0 });
      this.header = Math.max(sync.length, at + sizeOf(type));
      this.givenSize = (frame) => at + sizeOf(type) + Number(read(frame, at)) + adjust + this.tail;
    }
    for (const field of settings.fields)
      this.fields.push(fieldOf(field, this.fields.at(-1)?.end ?? this.header, order));
    this.layout = Layout.of(settings.fields.map(({ name }) => name));
    this.dataEnd = Math.max(...this.fields.map(({ end }) => end));
    const needed = Math.max(this.header, this.dataEnd, ...match.map(({ at, bytes }) => at + bytes.length)) + this.tail;
    this.size = settings.size ?? (length || stuffing ? undefined : needed);
    this.longest = settings.size ?? settings.maxSize;
    this.recognisable = checksum !== undefined || sync.length + trailer.length > 0;
    if (needed > this.longest)
      throw new Error(`a frame needs ${needed} bytes, which is more than "${settings.size ? 'size' : 'maxSize'}".`);
    if (checksum && checksum.from >= (this.size ?? this.longest) - this.tail)
      throw new Error('"checksum.from" lies past the data.');
  }

  /** The size of the frame that `bytes` begin with, or `otherwise` if nothing fixes it. Undefined if none begins there. */
  sizeOf(bytes: Buffer, otherwise = 0): number | undefined {
    if (!holdsAt(bytes, 0, this.sync)) return undefined;
    const size = this.givenSize?.(bytes) ?? this.size ?? otherwise;
    const possible = size >= this.header + this.tail && size <= this.longest && size === (this.size ?? size);
    return possible ? size : undefined;
  }

  /** What is wrong with a frame of the right size, if anything. */
  flawOf(frame: Buffer): string | undefined {
    if (!holdsAt(frame, frame.length - this.trailer.length, this.trailer)) return 'does not end in "trailer"';
    return this.checksumHolds?.(frame) === false ? 'fails its checksum' : undefined;
  }

  /** Takes a frame that has no flaw. */
  read(frame: Buffer, sink: Sink): void {
    const data = frame.subarray(0, frame.length - this.tail);
    if (this.settings.match?.some(({ at, bytes }) => !holdsAt(data, at, bytes))) return;
    if (data.length < this.dataEnd) return sink.discard(`a frame is too short for its fields: ${hexExcerpt(frame)}`);
    sink.reading(
      this.layout,
      this.fields.map((field) => field.read(data)),
    );
  }
}
