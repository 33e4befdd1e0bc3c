import { suggest } from '../config/suggest';
import type { PinSettings } from '../hardware/gpio/options';
import { messageOf } from '../log/printable';
import { Backoff } from '../loop/backoff';
import { Turns } from '../loop/turns';
import type { Session } from '../net/session';
import { Supervisor, type Surroundings } from '../net/supervisor';
import { valueToJson } from '../reading/json-write';
import type { Value } from '../reading/value';
import type { Write } from '../sources/source';
import type { Target, WriteBackSettings } from './write-options';

export interface WriteHost {
  /** Throws if that source is not connected. */
  writerOf(source: string): Write;
  /** Logs a line that is never held back. */
  audit(message: string): void;
}

const RETRY_MS = [250, 5000] as const;
const MOST_WAITING = 32;

const boundsOf = ({ min, max, values }: Target): string =>
  values?.map((value) => JSON.stringify(value)).join(' or ') ??
  (min === undefined ? 'true or false' : `${min} to ${max}`);

function isAllowed({ min, max, values }: Target, value: Value): boolean {
  if (values) return (values as Value[]).includes(value);
  if (min === undefined || max === undefined) return typeof value === 'boolean';
  return (typeof value === 'number' || typeof value === 'bigint') && value >= min && value <= max;
}

/** Sets the listed targets, within their bounds. Every way in comes through here. */
export class WriteBack {
  private readonly pins = new Map<string, Write>();
  /** Writes to one target take turns. */
  private readonly turns = new Map<string, Turns>();
  private waiting = 0;

  constructor(
    readonly settings: WriteBackSettings,
    private readonly around: Surroundings,
    private readonly host: WriteHost,
  ) {
    for (const [name, target] of settings.targets) if (target.pin) this.hold(name, target);
  }

  /** Each target's name, and what it takes. */
  describe(): string[][] {
    return Array.from(this.settings.targets, ([name, target]) => [name, boundsOf(target)]);
  }

  /** `age` is how long ago it was ordered. Rejects with the reason if it was not carried out, or may not have been. */
  async set(name: string, value: Value, origin: string, age = 0): Promise<void> {
    const { scope, log } = this.around;
    const { targets, maxAge } = this.settings;
    const deadline = scope.clock.monotonic() + maxAge - age;
    const checkFresh = (): void => {
      if (scope.closed || scope.clock.monotonic() > deadline) throw new Error('it went stale while it waited');
    };
    const what = `${JSON.stringify(name)} to ${valueToJson(value).slice(0, 100)} for ${origin}`;
    const target = targets.get(name);
    let began = false;
    try {
      if (!target) throw new Error(`there is no such target. ${suggest(name, [...targets.keys()])}`);
      if (!isAllowed(target, value)) throw new Error(`the value must be ${boundsOf(target)}`);
      if (this.waiting === MOST_WAITING) throw new Error('too many commands are waiting');
      this.waiting++;
      const turns = this.turns.get(name) ?? new Turns(scope.clock);
      this.turns.set(name, turns);
      const written = turns.take(() => {
        const write = target.source === undefined ? this.pins.get(name) : this.host.writerOf(target.source);
        if (!write) throw new Error('its pin cannot be used. The log has the cause');
        checkFresh();
        began = true;
        return write(target, value, checkFresh);
      });
      await written.finally(() => this.waiting--);
      this.host.audit(`set ${what}`);
    } catch (error) {
      if (began) this.host.audit(`failed to set ${what}: ${messageOf(error)}`);
      else log.warn(`refused to set ${what}: ${messageOf(error)}`);
      throw error;
    }
  }

  private hold(name: string, target: Target): void {
    const start = async ({ scope }: Session): Promise<void> => {
      const set = await (await import('../hardware/gpio/pin')).openOutput(scope, target as PinSettings, target.safe);
      if (!scope.closed) this.pins.set(name, (_, value) => Promise.resolve(set(value === true)));
    };
    new Supervisor(this.around, new Backoff(...RETRY_MS), { start, ended: () => void this.pins.delete(name) });
  }
}
