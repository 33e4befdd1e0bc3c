import { basename } from 'node:path';
import type { Board } from '../board';
import type { Chip, Line } from './driver';
import type { PinSettings } from './options';

function findChip(board: Board, chips: readonly Chip[], { chip, driver }: PinSettings): Chip {
  if (chips.length === 0) {
    throw new Error(
      driver === 'sysfs'
        ? 'there is no GPIO chip in /sys/class/gpio. If /dev has a gpiochip, use "driver: chardev"'
        : 'there is no /dev/gpiochip. Check that this machine has GPIO, and that a container is given the device',
    );
  }
  const wanted = chip ?? board.chip;
  const found = chips.filter(
    ({ name, label }) => wanted === undefined || label === wanted || name === basename(wanted),
  );
  if (found.length === 1) return found[0];
  const problem = found.length === 0 ? `there is no GPIO chip "${wanted}"` : 'several GPIO chips would fit';
  throw new Error(
    `${problem}. Set "chip" to one of: ${chips.map(({ name, label }) => `${label} (${name})`).join(', ')}`,
  );
}

function lineOfPin({ name, header }: Board, pin: number): number {
  if (!header) throw new Error(`the header of a ${name} is not known. Name the chip's line, as in GPIO17`);
  const found = pin > 0 ? header.at(pin - 1) : undefined;
  if (found === undefined) throw new Error(`the header of a ${name} has pins 1 to ${header.length}`);
  if (typeof found === 'string') throw new Error(`pin ${pin} is ${found}. Did you mean GPIO${pin}?`);
  return found;
}

/** The line that a configuration means on this board. */
export function locate(board: Board, chips: readonly Chip[], settings: PinSettings): Line {
  const { onHeader, number } = settings.pin;
  const chip = findChip(board, chips, settings);
  const offset = onHeader ? lineOfPin(board, number) : number;
  if (onHeader && chip.label !== board.chip) throw new Error(`${chip.label} is not on the header. Name its line`);
  if (offset >= chip.lines) throw new Error(`${chip.label} has lines 0 to ${chip.lines - 1}, and no GPIO${offset}`);
  return { chip, offset };
}
