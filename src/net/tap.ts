import type { Address } from './address';

/** One connection, datagram socket or serial port. */
export interface Channel {
  /** The part that owns it, such as `outputs.cloud`. */
  readonly part: string;
  readonly transport: 'tcp' | 'tls' | 'udp' | 'unix' | 'serial';
  readonly local?: Address;
  readonly remote?: Address;
}

/** The bytes of a TLS channel are the plain text. `peer` is the other end of a datagram. */
export type TapEvent =
  | { readonly type: 'connect' | 'accept' | 'close'; readonly channel: Channel }
  | { readonly type: 'send' | 'receive'; readonly channel: Channel; readonly bytes: Buffer; readonly peer?: Address };

/** Sees every socket and serial byte. Callers test `active` first, so no event is made while nobody watches. */
export class Tap {
  active = false;
  private readonly watchers = new Set<(event: TapEvent) => void>();

  constructor(private readonly onError: (error: unknown) => void) {}

  /** The result stops the watching. So does throwing. */
  watch(watcher: (event: TapEvent) => void): () => void {
    this.watchers.add(watcher);
    this.active = true;
    return () => this.remove(watcher);
  }

  emit(event: TapEvent): void {
    for (const watcher of this.watchers) {
      try {
        watcher(event);
      } catch (error) {
        this.remove(watcher);
        this.onError(error);
      }
    }
  }

  private remove(watcher: (event: TapEvent) => void): void {
    this.watchers.delete(watcher);
    this.active = this.watchers.size > 0;
  }
}
