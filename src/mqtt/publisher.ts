/** The broker's answer to one PUBLISH. */
export interface Answer {
  accept(): void;
  refuse(reason: string): void;
}

/** MQTT 5.0, 3.4.2.1: the refusals that blame the message. The others, such as a quota, will pass. */
const REFUSALS: Partial<Record<number, string>> = {
  0x80: 'unspecified error',
  0x83: 'implementation specific error',
  0x87: 'not authorized',
  0x90: 'topic name invalid',
  0x95: 'packet too large',
  0x99: 'payload format invalid',
};
const [PUBLISH, QOS_1, RETAIN] = [0x30, 0x02, 0x01];

const LAST_PACKET_ID = 0xffff;
const MOST_BYTES_IN_FLIGHT = 1024 * 1024;
const SLAB = 64 * 1024;

const lengthOfLength = (length: number): number =>
  length < 2 ** 7 ? 1 : length < 2 ** 14 ? 2 : length < 2 ** 21 ? 3 : 4;

/**
 * PUBLISH at QoS 1 and its PUBACK (MQTT 5.0, 3.3 and 3.4), with no I/O. The buffer already keeps every unconfirmed
 * message, so these skip mqtt.js's store, queue and callbacks, and many packets go in one write.
 */
export class Publisher {
  private readonly flights = new Map<number, { answer: Answer; bytes: number }>();
  private bytesInFlight = 0;
  private lastId = 0;
  private slab = Buffer.alloc(0);
  private start = 0;
  private end = 0;

  constructor(
    private readonly version: 4 | 5,
    private readonly window: number,
    private readonly write: (bytes: Buffer) => void,
  ) {}

  get inFlight(): number {
    return this.flights.size;
  }

  get hasRoom(): boolean {
    return this.flights.size < this.window && this.bytesInFlight < MOST_BYTES_IN_FLIGHT;
  }

  /** The size of the packet that these would make. */
  sizeOf(topic: Buffer, payloadBytes: number): number {
    const remaining = this.remaining(topic, payloadBytes);
    return 1 + lengthOfLength(remaining) + remaining;
  }

  /** With nobody to `answer`, it goes at QoS 0. */
  publish(topic: Buffer, payload: Buffer, retain: boolean, answer?: Answer): void {
    const bytes = this.sizeOf(topic, payload.length);
    if (this.end + bytes > this.slab.length) {
      this.flush();
      this.slab = Buffer.allocUnsafeSlow(Math.max(bytes, SLAB));
      this.start = this.end = 0;
    }
    if (answer) {
      do this.lastId = (this.lastId % LAST_PACKET_ID) + 1;
      while (this.flights.has(this.lastId));
      this.flights.set(this.lastId, { answer, bytes });
      this.bytesInFlight += bytes;
    }

    const { slab } = this;
    let at = this.end;
    slab[at++] = PUBLISH | (answer ? QOS_1 : 0) | (retain ? RETAIN : 0);
    let remaining = this.remaining(topic, payload.length) - (answer ? 0 : 2);
    for (; remaining > 127; remaining >>= 7) slab[at++] = remaining | 128;
    slab[at++] = remaining;
    at = slab.writeUInt16BE(topic.length, at);
    slab.set(topic, at);
    at += topic.length;
    if (answer) at = slab.writeUInt16BE(this.lastId, at);
    // No properties.
    if (this.version === 5) slab[at++] = 0;
    slab.set(payload, at);
    this.end = at + payload.length;
  }

  flush(): void {
    if (this.end === this.start) return;
    const bytes = this.slab.subarray(this.start, this.end);
    this.start = this.end;
    this.write(bytes);
  }

  /** Takes a PUBACK whose variable header is bytes[body, end). Throws if the broker cannot take messages for now. */
  acknowledge(bytes: Buffer, body: number, end: number): void {
    const id = end - body >= 2 ? (bytes[body] << 8) | bytes[body + 1] : 0;
    const flight = this.flights.get(id);
    if (!flight) return;
    this.flights.delete(id);
    this.bytesInFlight -= flight.bytes;
    const code = end - body > 2 ? bytes[body + 2] : 0;
    if (code < 0x80) return flight.answer.accept();
    const refusal = REFUSALS[code];
    if (refusal) return flight.answer.refuse(`the broker refused it: ${refusal}`);
    throw new Error(
      code === 0x97 ? "the broker's quota is used up" : `the broker answered with code 0x${code.toString(16)}`,
    );
  }

  private remaining(topic: Buffer, payloadBytes: number): number {
    return 2 + topic.length + 2 + (this.version === 5 ? 1 : 0) + payloadBytes;
  }
}
