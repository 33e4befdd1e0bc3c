import type { IncomingMessage } from 'node:http';
import { unzipSync } from 'node:zlib';
import { errorCode } from '../os/libc';
import { HttpError } from './server';

/** Undefined if it would be over the limit. */
function inflate(body: Buffer, limit: number): Buffer | undefined {
  try {
    return unzipSync(body, { maxOutputLength: Math.floor(limit) });
  } catch (error) {
    if (errorCode(error) === 'ERR_BUFFER_TOO_LARGE') return undefined;
    throw new HttpError(400, 'the body is not compressed as its Content-Encoding says');
  }
}

/** Reads bodies, each within a limit and all those under way within four times that. */
export class BodyReader {
  private held = 0;

  constructor(
    private readonly limit: number,
    private readonly onTooLarge: (reason: string) => void = () => {},
  ) {}

  /** The body counts against the shared limit until `use` has finished. */
  async read<T>(request: IncomingMessage, use: (body: Buffer) => Promise<T>): Promise<T> {
    const tooLarge = (): HttpError => {
      const reason = `the body is over the limit of ${this.limit} bytes`;
      this.onTooLarge(reason);
      return new HttpError(413, reason);
    };
    if (Number(request.headers['content-length']) > this.limit) throw tooLarge();
    const encoding = request.headers['content-encoding']?.toLowerCase() ?? 'identity';
    if (!['identity', 'gzip', 'deflate'].includes(encoding))
      throw new HttpError(415, 'a body may be compressed only with gzip or deflate', {
        'Accept-Encoding': 'gzip, deflate',
      });
    if (request.destroyed) throw new HttpError(400, 'the body was cut off');
    const chunks: Buffer[] = [];
    let length = 0;
    try {
      await new Promise((resolve, reject) => {
        const take = (chunk: Buffer): void => {
          chunks.push(chunk);
          length += chunk.length;
          this.held += chunk.length;
          if (length <= this.limit && this.held <= 4 * this.limit) return;
          // The rest is read and dropped, so that the client gets to see the answer.
          request.off('data', take);
          reject(
            length > this.limit ? tooLarge() : new HttpError(503, 'too many bodies at once', { 'Retry-After': '1' }),
          );
        };
        request.on('data', take).once('end', resolve);
        request.once('close', () => reject(new HttpError(400, 'the body was cut off')));
      });
      let body: Buffer = Buffer.concat(chunks.splice(0));
      if (encoding !== 'identity') {
        const inflated = inflate(body, this.limit);
        if (!inflated) throw tooLarge();
        body = inflated;
        [this.held, length] = [this.held + body.length - length, body.length];
      }
      return await use(body);
    } finally {
      this.held -= length;
    }
  }
}
