/** A count, a mean and the sum of squared distances from it. */
export interface Moments {
  count: number;
  mean: number;
  squares: number;
}

/** Welford's method, which stays exact where the values are large and close together. */
export function accumulate(moments: Moments, value: number): void {
  const distance = value - moments.mean;
  moments.mean += distance / ++moments.count;
  moments.squares += distance * (value - moments.mean);
}

/** Of the values themselves, and not of a population that they are a sample of. */
export const varianceOf = ({ squares, count }: Moments): number => squares / count;

export const noMoments = (): Moments => ({ count: 0, mean: 0, squares: 0 });
