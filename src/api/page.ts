import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { type Exchange, HttpError } from '../http/server';

const TYPES: Record<string, string> = {
  html: 'text/html',
  css: 'text/css',
  js: 'text/javascript',
  svg: 'image/svg+xml',
};

/** Only its own files run, nothing is fetched from elsewhere, and no text can be made into markup. */
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map((kind) => `${kind} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ');

export const isPageFile = (pathname: string): boolean => /^\/(web\/[a-z-]+\.(css|js|svg))?$/.test(pathname);

export async function servePage({ request, url, stream }: Exchange): Promise<void> {
  const name = url.pathname.slice('/web/'.length) || 'index.html';
  const plain = await readFile(join(__dirname, '../web', name)).catch(() => {
    throw new HttpError(404, 'the page has no such file');
  });
  const gzip = /\bgzip\b(?!\s*;\s*q=0(\.0*)?(,|$))/.test(String(request.headers['accept-encoding']));
  const bytes = gzip ? gzipSync(plain) : plain;
  await stream({
    'Content-Type': `${TYPES[name.split('.')[1]]}; charset=utf-8`,
    'Content-Length': bytes.length,
    ...(gzip && { 'Content-Encoding': 'gzip' }),
    'Content-Security-Policy': POLICY,
  })(bytes);
}
