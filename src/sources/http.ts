import { isUtf8 } from 'node:buffer';
import { Refusal } from '../buffer/buffer';
import { serverTls } from '../certificates/options';
import { name, size } from '../config/types';
import { credentialOf, Guesses } from '../http/access';
import { BodyReader } from '../http/body';
import { HttpError, serveHttp } from '../http/server';
import { messageOf } from '../log/printable';
import { address, allow } from '../net/options';
import { demandSecretOffLoopback, sameSecret } from '../net/secret';
import { parseJsonArray } from '../reading/json-read';
import { Reading } from '../reading/reading';
import { timeOfValue } from '../reading/time';
import { MOST_DEPTH, type Value } from '../reading/value';
import { defineSource, type Inlet } from './source';

/** The array, one of its objects, and `readings`. */
const ENVELOPE_DEPTH = 3;

function readingOf(item: Value, arrived: number, fallback: string | undefined): Reading {
  if (!(item instanceof Map)) throw new Error('expected an object');
  const asset = item.get('asset') ?? fallback;
  const datapoints = item.get('readings') ?? item.get('sensor_values');
  const given = item.get('timestamp') ?? NaN;
  const timestamp = Number.isNaN(given) ? arrived : timeOfValue(given);
  if (typeof asset !== 'string' || asset === '') throw new Error('"asset" must be a name');
  if (!(datapoints instanceof Map) || datapoints.size === 0)
    throw new Error('"readings" must be an object with at least one key');
  if (timestamp === undefined) throw new Error('"timestamp" must be a time such as 2026-03-01T12:00:00.123456Z');
  return Reading.of(asset, datapoints, arrived, timestamp);
}

/** All of the body's readings, or an HttpError that names the first thing wrong with it. */
function readingsOf(body: Buffer, intake: Inlet): Reading[] {
  const arrived = intake.now();
  const readings: Reading[] = [];
  let count = 0;
  let problem: string | undefined;
  try {
    if (!isUtf8(body)) throw new Error('the body is not UTF-8');
    parseJsonArray(body.toString().replace(/^\ufeff/, ''), MOST_DEPTH + ENVELOPE_DEPTH, (item) => {
      count++;
      try {
        if (problem === undefined) readings.push(readingOf(item, arrived, intake.givenAsset));
      } catch (error) {
        problem = `reading ${count}: ${messageOf(error)}`;
      }
    });
  } catch (error) {
    problem = messageOf(error);
  }
  if (problem === undefined) return readings;
  intake.discard(problem, Math.max(count, 1));
  throw new HttpError(400, problem);
}

export const http = defineSource({
  summary: "Takes readings at Fledge's `POST /sensor-reading`, and answers once all of them are on the card.",
  options: {
    listen: address('Where to listen').default('127.0.0.1:6683'),
    token: name('What senders must present. Off loopback, this or `tls.ca` is needed').secret().optional(),
    tls: serverTls,
    allow,
    maxBody: size('The largest request', { min: '1kB', max: '64MB' }).default('4MiB'),
  },
  listens: ({ listen }) => listen,
  check({ listen, token, tls }) {
    if (!tls?.ca) demandSecretOffLoopback(listen, token, 'token');
  },
  preview(intake) {
    const chunks: Buffer[] = [];
    return { push: (bytes) => chunks.push(bytes), end: () => intake.emit(readingsOf(Buffer.concat(chunks), intake)) };
  },
  async start(options, intake, session) {
    const { token, maxBody } = options;
    const bodies = new BodyReader(maxBody, (reason) => intake.discard(reason));
    const ingest = async (body: Buffer): Promise<unknown> => {
      const stored = intake.store(readingsOf(body, intake));
      try {
        await stored;
      } catch (error) {
        if (error instanceof Refusal && error.permanent) throw new HttpError(413, error.message);
        throw new HttpError(503, messageOf(error), { 'Retry-After': '5' });
      }
      return { result: 'success' };
    };
    const guesses = new Guesses(session);
    await serveHttp(session, options, async ({ request, url: { pathname }, from }) => {
      const given = credentialOf(request);
      if (token !== undefined && !(given && (await guesses.judge(from, () => sameSecret(given, token)))))
        throw new HttpError(401, 'send the token as "Authorization: Bearer ..." or as a Basic password', {
          'WWW-Authenticate': 'Basic realm="tidegate", charset="UTF-8"',
        });
      if (pathname !== '/sensor-reading') throw new HttpError(404, 'readings go to POST /sensor-reading');
      if (request.method !== 'POST') throw new HttpError(405, 'readings go to POST /sensor-reading', { Allow: 'POST' });
      // Without this, any web page open on this machine could post to loopback.
      if (token === undefined && request.headers.origin !== undefined)
        throw new HttpError(403, 'web pages need a token');
      return bodies.read(request, ingest);
    });
  },
});
