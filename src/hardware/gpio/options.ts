import type { Values } from '../../config/option';
import { boolean, choice, name, string } from '../../config/types';

export interface PinName {
  /** Whether `number` counts the header's pins, and not the chip's lines. */
  readonly onHeader: boolean;
  readonly number: number;
}

function parsePin(text: string): PinName {
  const match = /^(gpio|bcm|pin)? ?(\d{1,4})$/i.exec(text.trim());
  if (!match) throw new Error(`expected a line such as GPIO17, or a pin of the header such as pin11, not "${text}".`);
  return { onHeader: /pin/i.test(text), number: Number(match[2]) };
}

export const pinOptions = {
  pin: string("`GPIO17` or `17` for a line of the chip, or `pin11` for the header's pin").map(parsePin),
  chip: name("The chip's label or name, as `tidegate ports` lists them. By default the board's own").optional(),
  driver: choice('The character device, or onoff on the older sysfs', ['chardev', 'sysfs']).default('chardev'),
  activeLow: boolean('A low voltage means true').default(false),
};

export type PinSettings = Values<typeof pinOptions>;
