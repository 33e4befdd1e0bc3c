import { accessSync, constants, existsSync, writeFileSync } from 'node:fs';
import type { Scope } from '../../loop/scope';
import { namesIn } from '../../os/files';
import { readSystemFile } from '../../os/kernel';
import type { Edges, GpioDriver, Line } from './driver';

/** What is used of onoff. It is an optional package, so its own types may be absent. */
interface Gpio {
  readSync(): number;
  writeSync(value: number): void;
  watch(callback: (error: Error | null | undefined, value: number) => void): void;
  setDirection(direction: string): void;
  setEdge(edges: Edges): void;
  unexport(): void;
}
type GpioClass = new (number: number, direction: string, edges?: Edges, options?: { activeLow: boolean }) => Gpio;

const ROOT = '/sys/class/gpio';
const UDEV_MS = 5000;
const UDEV_POLL_MS = 20;
/** sysfs lets a line be taken twice, and the first to leave would take it from the other. */
const held = new Set<number>();

function loadOnoff(): GpioClass {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- it must compile without the package
    return (require('onoff') as { Gpio: GpioClass }).Gpio;
  } catch (error) {
    const advice = 'Install a C++ compiler and then Tidegate again, or use "driver: chardev"';
    throw new Error(`the sysfs driver needs the package onoff, which has not been built. ${advice}`, { cause: error });
  }
}

/** udev gives a new line's files to the group "gpio" a moment after they appear. onoff would spin meanwhile. */
async function awaitPermission(scope: Scope, folder: string): Promise<void> {
  const files = ['direction', 'active_low', 'edge', 'value'].map((name) => `${folder}/${name}`).filter(existsSync);
  for (let waited = 0; ; waited += UDEV_POLL_MS) {
    try {
      return files.forEach((file) => accessSync(file, constants.W_OK));
    } catch (error) {
      if (waited >= UDEV_MS || scope.closed) throw error;
    }
    await scope.sleep(UDEV_POLL_MS);
  }
}

async function take(scope: Scope, { chip, offset }: Line, direction: string): Promise<Gpio> {
  const Gpio = loadOnoff();
  // sysfs numbers all chips' lines in one row, which starts at 512 on current kernels.
  const number = Number(readSystemFile(`${ROOT}/${chip.name}/base`)) + offset;
  if (held.has(number)) throw Object.assign(new Error('the line is held'), { code: 'EBUSY' });
  held.add(number);
  scope.defer(() => void held.delete(number));
  if (!existsSync(`${ROOT}/gpio${number}`)) writeFileSync(`${ROOT}/export`, String(number));
  await awaitPermission(scope, `${ROOT}/gpio${number}`);
  // A crash leaves the line exported, and one that still waits for edges cannot become an output.
  const edge = `${ROOT}/gpio${number}/edge`;
  if ((readSystemFile(edge) ?? 'none') !== 'none') writeFileSync(edge, 'none');
  const gpio = new Gpio(number, direction, undefined, { activeLow: false });
  scope.defer(() => gpio.unexport());
  // On a line that was already exported, onoff keeps quiet about a failure to set it up.
  gpio.setDirection(direction);
  return gpio;
}

/** The older interface, through onoff. It reads the level when the event loop gets to it, and stamps it then. */
export const sysfs: GpioDriver = {
  chips: () =>
    namesIn(ROOT)
      .filter((name) => name.startsWith('gpiochip'))
      .map((name) => ({
        name,
        label: readSystemFile(`${ROOT}/${name}/label`) ?? '',
        lines: Number(readSystemFile(`${ROOT}/${name}/ngpio`)),
      })),

  async input(scope, line, request) {
    const gpio = await take(scope, line, 'in');
    if (request.edges !== 'none') {
      gpio.setEdge(request.edges);
      // Reading clears an event that would otherwise be reported at once.
      gpio.readSync();
      gpio.watch((error, value) => {
        const edge = { level: value === 1, at: scope.clock.monotonic(), missed: 0 };
        scope.soon(() => (error ? scope.report(error) : request.onEdges([edge])));
      });
    }
    return () => gpio.readSync() === 1;
  },

  async output(scope, line, initial) {
    const gpio = await take(scope, line, initial ? 'high' : 'low');
    return (level) => gpio.writeSync(Number(level));
  },
};
