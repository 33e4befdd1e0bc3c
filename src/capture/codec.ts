/** How the dumper finds, masks and describes the messages of one connection. It does no I/O. */
export interface Codec {
  /** Whether these bytes, met without what came before them, are surely the start of a message. */
  recognises(bytes: Buffer): boolean;
  /**
   * The length of the message at the start of `bytes`. If they are too few to tell, any greater length that it will
   * at least have. Undefined if this is not the protocol.
   */
  measure(bytes: Buffer): number | undefined;
  /** Overwrites the secrets in a whole message, and keeps its length. It is called for each, in order. */
  mask(message: Buffer): void;
  describe(message: Buffer): string;
}

const ESCAPES: Partial<Record<string, string>> = { '\r': '\\r', '\n': '\\n', '\t': '\\t', '\\': '\\\\' };
const LONGEST_SHOWN = 200;

/** The start of some bytes, in printable ASCII. */
export function showBytes(bytes: Buffer): string {
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) return `(${bytes.length} bytes of gzip)`;
  const text = bytes
    .toString('latin1', 0, LONGEST_SHOWN)
    .replace(/[^ -[\]-~]/g, (byte) => ESCAPES[byte] ?? `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return bytes.length > LONGEST_SHOWN ? `${text}... (${bytes.length} bytes)` : text;
}

/** For serial ports and unknown protocols: whatever comes together is a message. */
export const plainBytes: Codec = {
  recognises: () => true,
  measure: (bytes) => bytes.length,
  mask: () => {},
  describe: showBytes,
};
