import { readSystemFile } from '../os/kernel';

/** What an uplink has carried this month. It is saved with the buffer's commits. */
export interface Usage {
  /** Months since 1970. */
  month: number;
  /** All that the interface has carried, as that is what is billed. */
  used: number;
  /** The gateway's share of it. */
  own: number;
  /** The interface's own count when it was last read, and what that count belongs to. */
  seen?: { boot: string; device: string; counter: number };
}

/** Bytes received and sent, by interface. */
export function interfaceCounters(): Map<string, number> {
  const rows = (readSystemFile('/proc/net/dev') ?? '').matchAll(/^ *(\S+): *(\d+)(?: +\d+){7} +(\d+)/gm);
  return new Map(Array.from(rows, ([, name, received, sent]) => [name, Number(received) + Number(sent)]));
}

/** `counter` is absent while the interface is. Like a reboot, that starts it again from zero. */
export function countInterface(usage: Usage, boot: string, device: string, counter: number | undefined): void {
  const { seen } = usage;
  const now = counter ?? 0;
  if (seen?.device === device) usage.used += seen.boot === boot && now >= seen.counter ? now - seen.counter : now;
  usage.seen = { boot, device, counter: now };
}

export function monthOf(time: number, resetDay: number): number {
  const date = new Date(time / 1e3);
  return (date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth() - (date.getUTCDate() < resetDay ? 1 : 0);
}

/** A clock that has not been set can be anywhere, so it is believed only about the month that comes next. */
export function turnMonth(usage: Usage, month: number, synchronised: () => boolean): boolean {
  if (month === usage.month || (month !== usage.month + 1 && !synchronised())) return false;
  // Going back, as after a change of the reset day, gives no new allowance.
  const forward = month > usage.month;
  Object.assign(usage, { month }, forward && { used: 0, own: 0 });
  return forward;
}
