/** Enough of a PUBLISH for the longest topic, and the packet's id. */
const HEAD_BYTES = 2 + 0xffff + 2;

/** Cuts a byte stream into MQTT packets (MQTT 5.0, 2.1), without copying those that arrive in one piece. */
export class FrameSplitter {
  private held: Buffer[] = [];
  private heldBytes = 0;
  private needed = 0;
  private skipping = 0;

  /** `frame` gets each packet as bytes[start, end), with its variable header at `body`. */
  constructor(
    private readonly largest: number,
    private readonly frame: (bytes: Buffer, start: number, body: number, end: number) => void,
    /** Gets the start of a packet that is over the limit, which is then skipped. Without it, such a packet throws. */
    private readonly tooLarge?: (type: number, head: Buffer) => void,
  ) {}

  push(chunk: Buffer): void {
    let bytes = chunk;
    if (this.skipping > 0) {
      bytes = chunk.subarray(this.skipping);
      this.skipping -= chunk.length - bytes.length;
    } else if (this.heldBytes > 0) {
      this.held.push(chunk);
      if ((this.heldBytes += chunk.length) < this.needed) return;
      bytes = Buffer.concat(this.held);
      this.held = [];
      this.heldBytes = 0;
    }
    for (let start = 0; start < bytes.length;) {
      let body = start + 1;
      let length = 0;
      let known = false;
      for (let shift = 0; !known && body < bytes.length; shift += 7) {
        if (shift > 21) throw new Error('the peer does not speak MQTT');
        length += (bytes[body] & 127) << shift;
        known = bytes[body++] < 128;
      }
      const over = length > this.largest;
      if (over && !this.tooLarge) throw new Error(`the peer sent a packet of over ${this.largest} bytes`);
      const wanted = over ? Math.min(length, HEAD_BYTES) : length;
      if (!known || body + wanted > bytes.length) {
        this.held = [bytes.subarray(start)];
        this.heldBytes = bytes.length - start;
        this.needed = body + wanted - start;
        return;
      }
      if (over) this.tooLarge?.(bytes[start], bytes.subarray(body, body + wanted));
      else this.frame(bytes, start, body, body + length);
      start = body + length;
      this.skipping = Math.max(0, start - bytes.length);
    }
  }
}
