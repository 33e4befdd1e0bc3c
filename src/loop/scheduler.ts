import { type Clock, SystemClock } from './clock';

export interface Alarm {
  readonly due: number;
  readonly order: number;
  readonly run: () => void;
  /** Its place in the heap, or -1 once it has run or been cancelled. */
  index: number;
}

const earlier = (a: Alarm, b: Alarm): boolean => a.due < b.due || (a.due === b.due && a.order < b.order);

/** Every pending alarm, in one heap behind one timer of the clock. Code sets alarms through a Scope. */
export class Scheduler {
  private readonly heap: Alarm[] = [];
  private count = 0;
  private armedFor = Infinity;

  constructor(readonly clock: Clock = new SystemClock()) {}

  add(due: number, run: () => void): Alarm {
    const alarm: Alarm = { due, order: this.count++, run, index: this.heap.length };
    this.heap.push(alarm);
    this.settle(alarm);
    if (due < this.armedFor) this.arm();
    return alarm;
  }

  remove(alarm: Alarm): void {
    if (alarm.index < 0) return;
    const last = this.heap.pop() as Alarm;
    if (last !== alarm) {
      this.place(last, alarm.index);
      this.settle(last);
    }
    alarm.index = -1;
    // Waking early is harmless, so the clock is only told when nothing is left to keep the process alive for.
    if (this.heap.length === 0) this.arm();
  }

  private arm(): void {
    this.armedFor = this.heap.length > 0 ? this.heap[0].due : Infinity;
    this.clock.wakeAt(this.armedFor, this.wake);
  }

  private readonly wake = (): void => {
    const now = this.clock.monotonic();
    // Alarms set during this turn wait for the next, so one that keeps setting itself cannot starve I/O.
    const setBefore = this.count;
    try {
      while (this.heap.length > 0 && this.heap[0].due <= now && this.heap[0].order < setBefore) {
        const alarm = this.heap[0];
        this.remove(alarm);
        alarm.run();
      }
    } finally {
      this.arm();
    }
  };

  private place(alarm: Alarm, index: number): void {
    this.heap[index] = alarm;
    alarm.index = index;
  }

  private settle(alarm: Alarm): void {
    const { heap } = this;
    let index = alarm.index;
    for (let parent = (index - 1) >> 1; index > 0 && earlier(alarm, heap[parent]); parent = (index - 1) >> 1) {
      this.place(heap[parent], index);
      index = parent;
    }
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && earlier(heap[child + 1], heap[child])) child++;
      if (!earlier(heap[child], alarm)) break;
      this.place(heap[child], index);
      index = child;
    }
    this.place(alarm, index);
  }
}
