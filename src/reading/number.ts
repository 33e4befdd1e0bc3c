const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const WHOLE = /^[+-]?\d{1,20}$/;
const POWERS_OF_TEN = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));

/**
 * The decimal number in text[from, to), or undefined if that is anything else.
 * A whole number too large for a double to hold exactly is a bigint, as far as 64 bits go.
 */
export function parseNumber(text: string, from = 0, to = text.length): number | bigint | undefined {
  const negative = text.charCodeAt(from) === 0x2d;
  let digits = 0;
  let mantissa = 0;
  let point = -1;
  for (let at = negative ? from + 1 : from; at < to; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit >= 0 && digit <= 9) {
      mantissa = mantissa * 10 + digit;
      digits++;
    } else if (digit === -2 && point < 0) point = digits;
    else return digit > 9 && digits === 0 ? undefined : parseAnyNumber(text.slice(from, to));
  }
  if (digits === 0) return undefined;
  if (digits > 15) return parseAnyNumber(text.slice(from, to));
  // Both operands are exact, so the one rounding of the division gives the nearest double.
  const size = point < 0 ? mantissa : mantissa / POWERS_OF_TEN[digits - point];
  return negative ? -size : size;
}

function parseAnyNumber(text: string): number | bigint | undefined {
  if (!DECIMAL.test(text)) return undefined;
  const number = Number(text);
  if (Number.isSafeInteger(number) || !WHOLE.test(text)) return number;
  const whole = BigInt(text);
  return whole >= -(2n ** 63n) && whole < 2n ** 64n ? whole : number;
}
