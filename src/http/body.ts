import type { IncomingMessage } from 'node:http';
import { HttpError } from './server';

/** Reads bodies, each within a limit and all those under way within four times that. */
export class BodyReader {
  private held = 0;

  constructor(
    private readonly limit: number,
    private readonly onTooLarge: (reason: string) => void,
  ) {}

  /** The body counts against the shared limit until `use` has finished. */
  async read<T>(request: IncomingMessage, use: (body: Buffer) => Promise<T>): Promise<T> {
    const tooLarge = (): HttpError => {
      const reason = `the body is over the limit of ${this.limit} bytes`;
      this.onTooLarge(reason);
      return new HttpError(413, reason);
    };
    if (Number(request.headers['content-length']) > this.limit) throw tooLarge();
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
      return await use(Buffer.concat(chunks.splice(0)));
    } finally {
      this.held -= length;
    }
  }
}
