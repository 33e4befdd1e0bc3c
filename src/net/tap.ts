import type { Address } from './address';

/** What a channel carries, so that the dumper can decode it and mask its secrets. `hidden` is never dumped. */
export type Protocol = 'mqtt' | 'mqtt5' | 'http' | 'opcua' | 'hidden';

/** One connection, datagram socket or serial port. */
export interface Channel {
  /** The part that owns it, such as `outputs.cloud`. */
  readonly part: string;
  readonly transport: 'tcp' | 'tls' | 'udp' | 'unix' | 'serial' | 'remote';
  readonly local?: Address;
  readonly remote?: Address;
  /** The other end made the connection. */
  readonly accepted?: boolean;
  /** The host as it was given to `connect`. */
  readonly name?: string;
  readonly protocol?: Protocol;
  /** The uplink that it is bound to. */
  readonly uplink?: string;
}

/** The bytes of a TLS channel are the plain text. `peer` is the other end of a datagram. */
export type TapEvent =
  | { readonly type: 'connect' | 'accept'; readonly channel: Channel }
  /** `cause` is absent if this end closed in order. */
  | { readonly type: 'close'; readonly channel: Channel; readonly cause?: string }
  | { readonly type: 'send' | 'receive'; readonly channel: Channel; readonly bytes: Buffer; readonly peer?: Address };

/** What a filter wants done with an event. A close cannot be changed. */
export interface Verdict {
  /** Loses the bytes, or resets the new connection. */
  readonly drop?: boolean;
  /** Milliseconds for which the bytes, and those behind them, are held. On a new connection that is both ways. */
  readonly delay?: number;
  /** Sent or received in place of the event's own, which must be left as they are. */
  readonly bytes?: Buffer;
}

export type EventFilter = (event: TapEvent) => Verdict | undefined | void;

export const PASS: Verdict = {};

/**
 * Sees every socket and serial byte. Callers test `active` before they make an event for bytes, so none is made while
 * nobody wants one. Watchers stand nearest the wire: they see what is sent after the filters, and the rest before.
 */
export class Tap {
  active = false;
  private readonly watchers = new Set<(event: TapEvent) => void>();
  /** Each with whether it wants bytes. */
  private readonly filters = new Map<EventFilter, boolean>();

  constructor(private readonly onError: (error: unknown) => void) {}

  /** The result stops the watching. So does throwing. */
  watch(watcher: (event: TapEvent) => void): () => void {
    this.watchers.add(watcher);
    this.recount();
    return () => this.recount(this.watchers.delete(watcher));
  }

  /** Filters are asked in the order they were added. The result removes one. If it throws, that event passes it. */
  filter(filter: EventFilter, { bytes = true }: { bytes?: boolean } = {}): () => void {
    this.filters.set(filter, bytes);
    this.recount();
    return () => this.recount(this.filters.delete(filter));
  }

  /** Shows an event to filters and watchers, and gives what is to become of it. */
  pass(event: TapEvent): Verdict {
    if (event.type !== 'send') this.show(event);
    let [verdict, current] = [PASS, event];
    for (const [filter, wantsBytes] of this.filters) {
      if (!wantsBytes && 'bytes' in event) continue;
      try {
        const { drop, delay = 0, bytes = verdict.bytes } = filter(current) ?? PASS;
        if (drop) return { drop };
        verdict = { delay: (verdict.delay ?? 0) + delay, bytes };
        if (bytes && 'bytes' in event) current = { ...event, bytes };
      } catch (error) {
        this.onError(error);
      }
    }
    if (event.type === 'send') this.show(current);
    return verdict;
  }

  /** For watchers alone. */
  show(event: TapEvent): void {
    for (const watcher of this.watchers) {
      try {
        watcher(event);
      } catch (error) {
        this.recount(this.watchers.delete(watcher));
        this.onError(error);
      }
    }
  }

  private recount(changed = true): void {
    if (changed) this.active = this.watchers.size > 0 || [...this.filters.values()].includes(true);
  }
}
