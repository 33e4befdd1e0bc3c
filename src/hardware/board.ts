import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readSystemFile } from '../os/kernel';

/** A file in board/profiles/. */
interface Profile {
  readonly name: string;
  /** Entries of the device tree's `compatible` that mean this board. */
  readonly compatible: readonly string[];
  /** The label of the GPIO chip behind the header. Its number differs between kernels. */
  readonly chip?: string;
  /** A file in board/headers/. */
  readonly header?: string;
  /** The names that the header's UART has on different systems, the surest first. */
  readonly uart: readonly string[];
}

export interface Board extends Omit<Profile, 'header'> {
  /** From pin 1 on: the chip's line, or what else the pin is. */
  readonly header?: readonly (number | string)[];
}

export const BOARD_FOLDER = join(__dirname, '../../board');
/** Where the SD image leaves what was wrong with its network settings. */
export const NETWORK_PROBLEM = '/run/tidegate-network-problem';

const read = <T>(...path: string[]): T => JSON.parse(readFileSync(join(BOARD_FOLDER, ...path), 'utf8')) as T;

/** `compatible` is the device tree's list, with a NUL after each entry. The most exact entry comes first. */
export function detectBoard(compatible = readSystemFile('/sys/firmware/devicetree/base/compatible') ?? ''): Board {
  const profiles = readdirSync(join(BOARD_FOLDER, 'profiles')).map((file) => read<Profile>('profiles', file));
  const [profile = read<Profile>('profiles', 'generic.json')] = compatible
    .split('\0')
    .flatMap((entry) => profiles.filter((each) => each.compatible.includes(entry)));
  return { ...profile, header: profile.header ? read('headers', `${profile.header}.json`) : undefined };
}

export const headerUart = ({ uart }: Board): string | undefined => uart.find((path) => existsSync(path));
