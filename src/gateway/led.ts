import { openOutput } from '../hardware/gpio/pin';
import type { PinSettings } from '../hardware/gpio/options';
import type { Session } from '../net/session';
import type { Status } from './status';

/** Milliseconds on, then off. None is steady, so a light that stands still always means a gateway that does. */
const BLINK: Record<Status['health'], readonly [number, number]> = {
  green: [100, 1900],
  amber: [500, 500],
  red: [100, 100],
};

export async function blink(pin: PinSettings, health: () => Status['health'], { scope }: Session): Promise<void> {
  const set = await openOutput(scope, pin, false);
  const cycle = (): void => {
    const [on, off] = BLINK[health()];
    set(true);
    scope.after(on, () => set(false));
    scope.after(on + off, cycle);
  };
  cycle();
}
