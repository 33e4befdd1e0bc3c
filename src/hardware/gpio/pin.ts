import type { Scope } from '../../loop/scope';
import { errorCode } from '../../os/libc';
import { detectBoard } from '../board';
import { drivers, type Edges, type GpioDriver, type InputRequest, type Line } from './driver';
import { locate } from './locate';
import type { PinSettings } from './options';

const OPPOSITE: Record<Edges, Edges> = { none: 'none', rising: 'falling', falling: 'rising', both: 'both' };

/** What to do about an error from a driver, if that is known. */
export function explainGpioError(error: unknown, line = 'the line'): string | undefined {
  const { path = line } = error as NodeJS.ErrnoException;
  switch (errorCode(error)) {
    case 'EACCES':
    case 'EPERM':
      return `no permission for ${path}. Add this user to the group "gpio", and install systemd/60-tidegate.rules`;
    case 'EBUSY':
      return `${line} is in use by another part, program or kernel driver. Free it, or choose another pin`;
    case 'ENXIO':
      return `${line} cannot report edges. Use "mode: level"`;
    case 'ENOTTY':
    case 'EINVAL':
      return `the kernel refused ${line}. Before Linux 5.10, use "driver: sysfs"`;
    default:
      return undefined;
  }
}

async function claim<T>(settings: PinSettings, take: (driver: GpioDriver, line: Line) => T | Promise<T>): Promise<T> {
  const driver = await drivers[settings.driver]();
  let line: Line | undefined;
  try {
    return await take(driver, (line = locate(detectBoard(), driver.chips(), settings)));
  } catch (error) {
    const explanation = explainGpioError(error, line && `GPIO${line.offset} of ${line.chip.label}`);
    throw explanation === undefined ? error : new Error(explanation, { cause: error });
  }
}

/** Gives a function that reads the pin. Here and in `request`, levels and edges are those after `activeLow`. */
export async function openInput(scope: Scope, settings: PinSettings, request: InputRequest): Promise<() => boolean> {
  const { activeLow } = settings;
  const read = await claim(settings, (driver, line) =>
    driver.input(scope, line, {
      pull: request.pull,
      edges: activeLow ? OPPOSITE[request.edges] : request.edges,
      onEdges: (edges) => request.onEdges(edges.map((edge) => ({ ...edge, level: edge.level !== activeLow }))),
    }),
  );
  return () => read() !== activeLow;
}

/** Gives a function that sets the pin. The pin is at `rest` from the start, and again before it is let go. */
export async function openOutput(scope: Scope, settings: PinSettings, rest: boolean): Promise<(on: boolean) => void> {
  const { activeLow } = settings;
  const write = await claim(settings, (driver, line) => driver.output(scope, line, rest !== activeLow));
  if (scope.closed) return () => {};
  scope.defer(() => write(rest !== activeLow));
  return (on) => {
    if (!scope.closed) write(on !== activeLow);
  };
}
