import type { IncomingMessage } from 'node:http';
import { sameSecret } from '../net/secret';
import { HttpError } from './server';

/** Takes the secret as a bearer token, or as the password of Basic authentication with any user name. */
export function authorise(request: IncomingMessage, secret: string | undefined): void {
  if (secret === undefined) return;
  const [, scheme = '', credentials = ''] = /^(\w+) +(.*)$/.exec(request.headers.authorization ?? '') ?? [];
  const basic = scheme.toLowerCase() === 'basic';
  const given = basic
    ? Buffer.from(credentials, 'base64')
        .toString()
        .replace(/^[^:]*:/, '')
    : credentials;
  if (sameSecret(given, secret)) return;
  throw new HttpError(401, 'send the secret as "Authorization: Bearer ..." or as a Basic password', {
    'WWW-Authenticate': 'Basic realm="tidegate", charset="UTF-8"',
  });
}
