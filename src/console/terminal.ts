import type { Cancel, Scope } from '../loop/scope';
import type { Socket } from '../net/socket';
import type { Feed } from './command';
import { LineEditor, type Question } from './editor';
import { KeyDecoder } from './keys';
import { wrap } from './layout';
import { Outlet } from './outlet';

const MOST_TYPED_AHEAD = 4096;

const encode = (line: string): Buffer => Buffer.from(`${wrap(line).join('\r\n')}\r\n`);

/** A person at the other end of a socket or a serial port. */
export class Terminal {
  private readonly outlet: Outlet;
  private typed: string[] = [];
  private wake = (): void => {};
  private idleMs = Infinity;
  private cancelIdle: Cancel | undefined;
  /** Nobody has pressed a key for too long. Until `expireAfter` is called again, nothing waits. */
  expired = false;

  constructor(
    socket: Socket,
    private readonly scope: Scope,
  ) {
    const decoder = new KeyDecoder();
    this.outlet = new Outlet(socket, scope, encode);
    this.outlet.whenRoom(() => this.wake());
    scope.defer(() => this.wake());
    socket.onData((bytes) => {
      const keys = decoder.push(bytes);
      this.typed.push(...keys.slice(0, MOST_TYPED_AHEAD - this.typed.length));
      if (keys.length > 0 && !this.expired) this.expireAfter(this.idleMs);
      this.wake();
    });
  }

  private get gone(): boolean {
    return this.expired || this.scope.closed;
  }

  expireAfter(ms: number): void {
    [this.idleMs, this.expired] = [ms, false];
    this.cancelIdle?.();
    this.cancelIdle = this.scope.after(ms, () => {
      this.expired = true;
      this.wake();
    });
  }

  forgetTyped(): void {
    this.typed = [];
  }

  /** Undefined after Ctrl-D, or once the person has gone. */
  async ask(question: Question): Promise<string | undefined> {
    const editor = new LineEditor(question);
    await this.until(() => !this.outlet.full);
    this.send(question.prompt);
    while (await this.until(() => this.typed.length > 0 && !this.outlet.full)) {
      const key = this.typed.shift() as string;
      const leaving = key === 'eof' && editor.text === '';
      if (key === 'enter' || key === 'cancel' || leaving) {
        this.send('\r\n');
        return leaving ? undefined : key === 'enter' ? editor.text : '';
      }
      this.send(editor.press(key));
      await this.scope.yield();
    }
    return undefined;
  }

  /** Goes at the terminal's pace. Ctrl-C leaves out the rest. */
  async print(lines: readonly string[]): Promise<void> {
    const cancelled = (): boolean => this.typed.includes('cancel');
    for (const line of lines) {
      if (!(await this.until(() => !this.outlet.full || cancelled())) || cancelled()) return;
      this.outlet.send(encode(line));
    }
  }

  /** Until a key is pressed. */
  async follow(feed: Feed): Promise<void> {
    await this.print(['Any key stops this.']);
    await this.outlet.follow(
      feed,
      this.until(() => this.typed.length > 0),
    );
    this.typed.shift();
  }

  private send(text: string): void {
    if (text !== '' && !this.gone) this.outlet.send(Buffer.from(text));
  }

  /** False if the person has gone first. */
  private async until(condition: () => boolean): Promise<boolean> {
    while (!this.gone && !condition()) await new Promise<void>((resolve) => (this.wake = resolve));
    return !this.gone;
  }
}
