import { isUtf8 } from 'node:buffer';

/** Bytes 0x80 to 0x9f, where Windows-1252 departs from Latin-1. Some Node versions decode them as Latin-1. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

function guessUtf16(bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes.length < 2) return undefined;
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be';
  return undefined;
}

/** Line by line, because a line that one editor added to a UTF-8 file must not spoil the others. */
function decodeLine(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes)
    ? bytes.toString()
    : latin1.replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252[byte.charCodeAt(0) - 0x80]);
}

/** A text file as any editor may have saved it, with its lines ending in LF. */
export function decodeText(bytes: Buffer): string {
  const utf16 = guessUtf16(bytes);
  let text: string;
  if (utf16) text = new TextDecoder(utf16).decode(bytes);
  else if (isUtf8(bytes)) text = bytes.toString();
  else text = bytes.toString('latin1').replace(/.+/g, decodeLine);
  return text.replace(/^(\ufeff|ï»¿)+/, '').replace(/\r+\n?/g, '\n');
}

/** The number of the first line that is taken for Windows-1252, or 0. It could as well be in another code page. */
export function firstGuessedLine(bytes: Buffer): number {
  if (guessUtf16(bytes)) return 0;
  const lines = bytes.toString('latin1').split(/\r+\n?|\n/);
  return lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1;
}
