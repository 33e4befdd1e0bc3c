// Requests and replies apart from their framing: Modbus Application Protocol 1.1b3, section 6.

export const TABLES = ['holding', 'input', 'coil', 'discrete'] as const;
export type Table = (typeof TABLES)[number];

export const holdsBits = (table: Table): boolean => table === 'coil' || table === 'discrete';

/** The most that one request may read, and write. */
export const [MOST_REGISTERS, MOST_BITS, MOST_WRITTEN] = [125, 2000, 123];

export interface Request {
  readonly unit: number;
  readonly pdu: Buffer;
  /** How a normal reply to it starts, and how long that is in all. */
  readonly echo: Buffer;
  readonly replyLength: number;
  /** A harmless request whose reply cannot be taken for this one's. */
  readonly decoy: () => Request;
}

const READ: Record<Table, number> = { coil: 1, discrete: 2, holding: 3, input: 4 };
const [WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS] = [5, 6, 15, 16];
export const EXCEPTION = 0x80;

const head = (code: number, address: number, word: number): Buffer =>
  Buffer.of(code, address >> 8, address, word >> 8, word);

export function readRequest(unit: number, table: Table, address: number, count: number): Request {
  const bytes = holdsBits(table) ? Math.ceil(count / 8) : 2 * count;
  const other = holdsBits(table) ? (count > 8 ? 1 : 9) : count === 2 ? 1 : 2;
  return {
    unit,
    pdu: head(READ[table], address, count),
    echo: Buffer.of(READ[table], bytes),
    replyLength: 2 + bytes,
    decoy: () => readRequest(unit, table, address, other),
  };
}

/** `value` is a coil's state, or the content of registers. Some devices know only the functions for `several`. */
export function writeRequest(unit: number, address: number, value: boolean | Buffer, several: boolean): Request {
  let pdu: Buffer;
  if (typeof value === 'boolean') {
    pdu = several
      ? Buffer.of(...head(WRITE_COILS, address, 1), 1, Number(value))
      : head(WRITE_COIL, address, value ? 0xff00 : 0);
  } else if (value.length === 2 && !several) pdu = head(WRITE_REGISTER, address, value.readUInt16BE());
  else pdu = Buffer.of(...head(WRITE_REGISTERS, address, value.length / 2), value.length, ...value);
  const decoy = (): Request => readRequest(unit, typeof value === 'boolean' ? 'coil' : 'holding', address, 1);
  return { unit, pdu, echo: pdu.subarray(0, 5), replyLength: 5, decoy };
}

export const isReplyTo = ({ echo, replyLength }: Request, pdu: Buffer): boolean =>
  pdu.length === replyLength && echo.compare(pdu, 0, echo.length) === 0;

export const isExceptionTo = ({ echo }: Request, pdu: Buffer): boolean =>
  pdu.length === 2 && pdu[0] === (echo[0] | EXCEPTION);

/** Section 7. */
const EXCEPTIONS: Partial<Record<number, [string, Fault['kind']]>> = {
  1: ['illegal function', 'refused'],
  2: ['illegal data address', 'refused'],
  3: ['illegal data value', 'refused'],
  4: ['device failure', 'refused'],
  5: ['still working', 'busy'],
  6: ['busy', 'busy'],
  10: ['its gateway has no path to it', 'silent'],
  11: ['its gateway got no answer', 'silent'],
};

/** One request has failed, and the line is as good as before. */
export class Fault extends Error {
  constructor(
    message: string,
    readonly kind: 'refused' | 'busy' | 'silent',
  ) {
    super(message);
  }
}

/** The data of a reply. Throws a Fault for any other. */
export function dataOf(request: Request, pdu: Buffer): Buffer {
  if (isReplyTo(request, pdu)) return pdu.subarray(request.echo.length);
  if (!isExceptionTo(request, pdu)) throw new Fault('the reply does not fit the request', 'refused');
  const [meaning, kind] = EXCEPTIONS[pdu[1]] ?? ['unknown', 'refused'];
  throw new Fault(`exception ${pdu[1]}, ${meaning}`, kind);
}
