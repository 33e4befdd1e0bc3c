/** By the letter that names a unit of speed: knots, km/h, m/s and statute miles an hour. */
export const KNOTS_IN = { N: 1, K: 1000 / 1852, M: 3600 / 1852, S: 1609.344 / 1852 } as const;

export const METRES_IN = { foot: 0.3048, fathom: 1.8288 } as const;

export const HECTOPASCALS_IN = { bar: 1000, inchOfMercury: 33.8639 } as const;
