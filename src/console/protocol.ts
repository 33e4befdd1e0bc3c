import type { ExportQuery } from '../gateway/export';
import type { TrafficQuery } from '../gateway/traffic';
import type { Socket } from '../net/socket';

// A client sends one frame, with a Request as JSON. After `terminal` both sides send plain bytes. Any other request is
// answered by frames, the last of which is `done` or `failed`. A frame is its kind (1 byte), a length (4) and a payload.

export interface DumpRequest {
  readonly for: 'dump';
  readonly form: 'text' | 'hex' | 'pcapng';
  readonly query: TrafficQuery;
}

export type Request =
  | DumpRequest
  | { readonly for: 'terminal' | 'status' }
  | { readonly for: 'command'; readonly line: string }
  | { readonly for: 'export'; readonly query: ExportQuery };

const KINDS = ['request', 'output', 'progress', 'done', 'failed'] as const;
type FrameKind = (typeof KINDS)[number];
const HEAD = 5;
/** How the complaint begins when there is only a console. */
export const NOT_RUNNING = 'The gateway is not running';

export function frame(kind: FrameKind, payload: string | Buffer = ''): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(HEAD), Buffer.from(payload)]);
  bytes[0] = KINDS.indexOf(kind);
  bytes.writeUInt32BE(bytes.length - HEAD, 1);
  return bytes;
}

export async function readFrame(socket: Socket, longest: number, deadline?: number): Promise<[FrameKind, Buffer]> {
  const head = await socket.readExactly(HEAD, deadline);
  const length = head.readUInt32BE(1);
  if (head[0] >= KINDS.length || length > longest) throw new Error("this is not the console's protocol");
  return [KINDS[head[0]], length > 0 ? await socket.readExactly(length, deadline) : Buffer.alloc(0)];
}

export function portOf(
  text: string | undefined,
  Complaint: new (message: string) => Error = Error,
): number | undefined {
  if (text === undefined) return undefined;
  if (!/^\d+$/.test(text) || Number(text) > 65535)
    throw new Complaint(`a port is a number up to 65535, not "${text}".`);
  return Number(text);
}
