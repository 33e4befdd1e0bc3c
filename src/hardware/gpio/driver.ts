import type { Scope } from '../../loop/scope';

export interface Chip {
  /** As `gpiochip0`. */
  readonly name: string;
  readonly label: string;
  readonly lines: number;
}

export interface Line {
  readonly chip: Chip;
  readonly offset: number;
}

export interface Edge {
  /** The level after it. */
  readonly level: boolean;
  /** On the monotonic clock. */
  readonly at: number;
  /** How many edges the kernel dropped just before this one. */
  readonly missed: number;
}

export type Edges = 'none' | 'rising' | 'falling' | 'both';

export interface InputRequest {
  readonly pull?: 'up' | 'down' | 'none';
  readonly edges: Edges;
  onEdges(edges: Edge[]): void;
}

/** One of the kernel's ways to reach GPIO. Levels are electrical, and a line is held until its scope closes. */
export interface GpioDriver {
  chips(): Chip[];
  /** Gives a function that reads the level. */
  input(scope: Scope, line: Line, request: InputRequest): (() => boolean) | Promise<() => boolean>;
  /** Gives a function that sets the level. The line has `initial` from the moment it is an output. */
  output(scope: Scope, line: Line, initial: boolean): ((level: boolean) => void) | Promise<(level: boolean) => void>;
}

export const drivers: Record<'chardev' | 'sysfs', () => Promise<GpioDriver>> = {
  chardev: async () => (await import('./chardev')).chardev,
  sysfs: async () => (await import('./sysfs')).sysfs,
};
