type Numeric = (...numbers: number[]) => number;

const sum: Numeric = (...numbers) => numbers.reduce((total, each) => total + each);

/** Halves go away from zero. Shifting by the exponent keeps 1.005 from being rounded as 1.00499. */
function round(value: number, places = 0): number {
  const shift = (number: number, by: number): number => {
    const [digits, exponent] = number.toExponential().split('e');
    return Number(`${digits}e${Number(exponent) + by}`);
  };
  return Math.sign(value) * shift(Math.round(shift(Math.abs(value), places)), -places);
}

const UNARY = [
  'abs',
  'ceil',
  'floor',
  'trunc',
  'sqrt',
  'exp',
  'log',
  'log10',
  'log2',
  'sin',
  'cos',
  'tan',
  'asin',
  'acos',
  'atan',
] as const;

/** Each with the fewest and the most arguments that it takes. */
export const FUNCTIONS = new Map<string, readonly [Numeric, number, number]>([
  ...UNARY.map((name) => [name, [Math[name].bind(Math), 1, 1]] as const),
  ['sgn', [Math.sign, 1, 1]],
  ['round', [round, 1, 2]],
  ['pow', [Math.pow, 2, 2]],
  ['atan2', [Math.atan2, 2, 2]],
  ['clamp', [(low, value, high) => Math.min(Math.max(value, low), high), 3, 3]],
  ['min', [Math.min, 1, Infinity]],
  ['max', [Math.max, 1, Infinity]],
  ['hypot', [Math.hypot, 1, Infinity]],
  ['sum', [sum, 1, Infinity]],
  ['avg', [(...numbers) => sum(...numbers) / numbers.length, 1, Infinity]],
]);
