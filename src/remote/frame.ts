// What travels inside TLS. A frame is its kind (1 byte), its stream (4), a length (2) and a payload.

const KINDS = ['hello', 'signal', 'bye', 'open', 'accept', 'data', 'deflated', 'credit', 'end', 'reset'] as const;
export type FrameKind = (typeof KINDS)[number];

const HEAD = 7;
/** With its head, it fills one TLS record (RFC 8446, 5.1). */
export const LARGEST_PAYLOAD = 2 ** 14 - HEAD;

export function encodeFrame(kind: FrameKind, stream: number, given: Buffer | string = ''): Buffer {
  const payload = (typeof given === 'string' ? Buffer.from(given) : given).subarray(0, LARGEST_PAYLOAD);
  const frame = Buffer.allocUnsafe(HEAD + payload.length);
  frame[0] = KINDS.indexOf(kind);
  frame.writeUInt32BE(stream, 1);
  frame.writeUInt16BE(payload.length, 5);
  frame.set(payload, HEAD);
  return frame;
}

/** Gives a function to push bytes into. Frames of a kind that a later release may add are skipped. */
export function frameReader(take: (kind: FrameKind, stream: number, payload: Buffer) => void): (chunk: Buffer) => void {
  let held: Buffer = Buffer.alloc(0);
  return (chunk) => {
    held = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    while (held.length >= HEAD && held.length >= HEAD + held.readUInt16BE(5)) {
      const frame = held.subarray(0, HEAD + held.readUInt16BE(5));
      held = held.subarray(frame.length);
      const kind = KINDS.at(frame[0]);
      if (kind) take(kind, frame.readUInt32BE(1), frame.subarray(HEAD));
    }
  };
}
