import { type Codec, showBytes } from './codec';

const START = /^(?:HTTP\/1\.\d (\d{3})|([A-Z]{3,7}) \S+ HTTP\/1\.\d\r\n)/;
const CHUNKED = /^transfer-encoding:.*chunked/im;
const LONGEST_HEAD = 64 * 1024;
/** Any other header may hold a key, under whatever name a platform has chosen for it. */
const HARMLESS = new RegExp(
  '^(accept.*|allow|cache-control|connection|content-.*|date|expect|host|keep-alive|origin|retry-after|server|' +
    'transfer-encoding|upgrade|user-agent|www-authenticate|x-content-type-options)$',
  'i',
);
const SECRET_FIELD = /(?<=(?:password|passphrase|token|secret)"\s{0,9}:\s{0,9}")(?:[^"\\]|\\.)*/gi;

/** These requests to our own API carry passwords and keys in any form. */
const SECRET_BODY = /^(POST|PUT) \S*\/(tidegate\/(configuration|certificates)|(fledge|foglamp)\/login)/;

const stars = (text: string): string => '*'.repeat(text.length);

function headOf(bytes: Buffer): string | undefined {
  const end = bytes.subarray(0, LONGEST_HEAD).indexOf('\r\n\r\n');
  return end < 0 ? undefined : bytes.toString('latin1', 0, end + 4);
}

/** RFC 9112, section 7.1. */
function measureChunks(bytes: Buffer, start: number, found: Buffer[] = []): number | undefined {
  for (let at = start; ;) {
    const end = bytes.indexOf('\r\n', at);
    if (end < 0) return Math.max(at, bytes.length) + 1;
    const size = parseInt(bytes.toString('latin1', at, Math.min(end, at + 12)), 16);
    if (!(size >= 0)) return undefined;
    if (size === 0) {
      const last = bytes.indexOf('\r\n\r\n', end);
      return last < 0 ? bytes.length + 1 : last + 4;
    }
    found.push(bytes.subarray(end + 2, end + 2 + size));
    at = end + 2 + size + 2;
  }
}

function maskHead(head: string): string {
  const [first, ...fields] = head.split('\r\n');
  const target = first.replace(/(?<=\?)\S*/, (query) => query.replace(/(?<==)[^&]*|(?<=^|&)[^&=]+(?=&|$)/g, stars));
  const masked = fields.map((field) => {
    const [, name = '', gap = '', value = field] = /^([\w-]+)(: *)(.*)$/s.exec(field) ?? [];
    return HARMLESS.test(name) ? field : name + gap + stars(value);
  });
  return [target.replace(/(?<=:\/\/)\S*(?=@)/, stars), ...masked].join('\r\n');
}

export function httpCodec(): Codec {
  let method = '';
  return {
    recognises: (bytes) => START.test(bytes.toString('latin1', 0, 8192)),

    /** RFC 9112, section 6.3. A body that only the close would end is left unrecognised. */
    measure(bytes) {
      const head = headOf(bytes);
      if (head === undefined)
        return bytes.length < LONGEST_HEAD && /^[A-Z]/.test(String.fromCharCode(bytes[0]))
          ? bytes.length + 1
          : undefined;
      const start = START.exec(head);
      if (!start) return undefined;
      if (start[1] && (method === 'HEAD' || /^(1|204|304)/.test(start[1]))) return head.length;
      if (CHUNKED.test(head)) return measureChunks(bytes, head.length);
      return head.length + Number(/^content-length: *(\d+)/im.exec(head)?.[1] ?? 0);
    },

    mask(message) {
      const head = headOf(message) as string;
      method = START.exec(head)?.[2] ?? method;
      message.write(maskHead(head), 'latin1');
      const pieces: Buffer[] = [];
      if (CHUNKED.test(head)) measureChunks(message, head.length, pieces);
      else pieces.push(message.subarray(head.length));
      const body = Buffer.concat(pieces).toString('latin1');
      const masked = SECRET_BODY.test(head) ? stars(body) : body.replace(SECRET_FIELD, stars);
      pieces.reduce((at, piece) => at + piece.write(masked.slice(at, at + piece.length), 'latin1'), 0);
    },

    describe(message) {
      const line = message.subarray(0, message.indexOf('\r\n'));
      return `${showBytes(line)} ${showBytes(message.subarray(message.indexOf('\r\n\r\n') + 4))}`.trimEnd();
    },
  };
}
