import type { Option } from '../config/option';
import { list, string } from '../config/types';
import { type Address, parseAddress } from './address';
import { parsePrefix, type Prefix } from './prefix';

export function address(description: string): Option<Address> {
  return string(description).map((text) => parseAddress(text.trim()), 'HOST:PORT');
}

export const prefix = (description: string): Option<Prefix> => string(description).map(parsePrefix, 'CIDR');

export const allow: Option<Prefix[] | undefined> = list('Only these addresses may connect', prefix('A range'), {
  min: 1,
}).optional();
