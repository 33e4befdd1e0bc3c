import { createHash } from 'node:crypto';
import type { Option } from '../../config/option';
import { string } from '../../config/types';
import { valueToJson } from '../../reading/json-write';
import { detach, type Value } from '../../reading/value';

/** A value as it is remembered for comparing: anything large as a checksum. */
export type Remembered = number | bigint | boolean | string;

type HasMoved = (from: Remembered, to: Remembered) => boolean;

const LONGEST_KEPT = 100;
/** So that 21.1 is not more than 0.1 from 21. */
const SLACK = 1 + 1e-9;

export function remember(value: Value): Remembered {
  if (typeof value !== 'object' && typeof value !== 'string') return value;
  const json = valueToJson(value);
  return json.length > LONGEST_KEPT ? createHash('sha256').update(json).digest('base64') : detach(json);
}

export function tolerance(description: string): Option<HasMoved> {
  return string(description).map((text): HasMoved => {
    const [, digits, percent] = /^(\d*\.?\d+(?:e[+-]?\d+)?) ?(%?)$/i.exec(text.trim()) ?? [];
    if (digits === undefined) throw new Error(`expected a number such as 0.5, or a share such as "5%", not "${text}".`);
    const [absolute, relative] = percent ? [0, (Number(digits) / 100) * SLACK] : [Number(digits) * SLACK, 0];
    const isNumeric = (value: Remembered): boolean => typeof value === 'bigint' || Number.isFinite(value);
    return (from, to) => {
      if (!isNumeric(from) || !isNumeric(to)) return !Object.is(from, to);
      const distance =
        typeof from === 'bigint' && typeof to === 'bigint' ? Number(to - from) : Number(to) - Number(from);
      return Math.abs(distance) > absolute + relative * Math.abs(Number(from));
    };
  }, 'number or percentage');
}
