/** Little-endian numbers and LEB128 counts, written to a buffer that grows. */
export class ByteWriter {
  private buffer = Buffer.allocUnsafeSlow(16 * 1024);
  private length = 0;

  /** What has been written. It is overwritten by whatever is written next. */
  take(): Buffer {
    const bytes = this.buffer.subarray(0, this.length);
    if (this.buffer.length > 256 * 1024) this.buffer = Buffer.allocUnsafeSlow(16 * 1024);
    this.length = 0;
    return bytes;
  }

  /** A whole number from 0 to 2^53. */
  count(value: number): void {
    this.reserve(8);
    const { buffer } = this;
    let rest = value;
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) buffer[this.length++] = (rest % 128) | 128;
    for (; rest > 127; rest >>>= 7) buffer[this.length++] = rest | 128;
    buffer[this.length++] = rest;
  }

  /** A whole number within ±2^52, zigzagged so that a small one of either sign is short. */
  signed(value: number): void {
    this.count(value < 0 ? -2 * value - 1 : 2 * value);
  }

  double(value: number): void {
    this.reserve(8);
    this.length = this.buffer.writeDoubleLE(value, this.length);
  }

  uint64(value: bigint): void {
    this.reserve(8);
    this.length = this.buffer.writeBigUInt64LE(value, this.length);
  }

  bytes(bytes: Uint8Array): void {
    this.count(bytes.length);
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** UTF-8, or UTF-16 for text with a lone surrogate, which UTF-8 cannot hold. The length's lowest bit tells which. */
  text(text: string): void {
    const encoding = text.isWellFormed() ? 'utf8' : 'utf16le';
    const length = Buffer.byteLength(text, encoding);
    this.count(2 * length + (encoding === 'utf8' ? 0 : 1));
    this.reserve(length);
    this.length += this.buffer.write(text, this.length, encoding);
  }

  private reserve(more: number): void {
    if (this.length + more <= this.buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.length + more));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }
}

export class ByteReader {
  private at = 0;

  constructor(private readonly buffer: Buffer) {}

  count(): number {
    let value = 0;
    for (let scale = 1; this.at < this.buffer.length; scale *= 128) {
      const byte = this.buffer[this.at++];
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new RangeError('a block ends early');
  }

  signed(): number {
    const zigzag = this.count();
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  double(): number {
    return this.buffer.readDoubleLE((this.at += 8) - 8);
  }

  uint64(): bigint {
    return this.buffer.readBigUInt64LE((this.at += 8) - 8);
  }

  bytes(): Buffer {
    const length = this.count();
    return Buffer.from(this.buffer.subarray(this.at, (this.at += length)));
  }

  text(): string {
    const tagged = this.count();
    return this.buffer.toString(tagged % 2 === 0 ? 'utf8' : 'utf16le', this.at, (this.at += Math.floor(tagged / 2)));
  }
}
