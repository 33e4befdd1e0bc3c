// The library names no STUN server of its own, and is given no TURN server: the broker is the relay.
import { type DataChannel, PeerConnection } from 'node-datachannel';
import { Backoff } from '../loop/backoff';
import type { Scope } from '../loop/scope';
import type { HostPort } from '../net/address';

/** It travels inside TLS, so the broker neither sees an address nor can suggest one. */
export type Signal = { readonly attempt: number } & (
  | { readonly type: 'offer' | 'answer'; readonly sdp: string }
  | { readonly type: 'candidate'; readonly candidate: string; readonly mid: string }
);

export interface DirectEvents {
  signal(signal: Signal): void;
  /** With no `send`, the path has closed. */
  changed(send: ((packet: Buffer) => void) | undefined): void;
  received(packet: Buffer): void;
  failed(error: unknown): void;
}

export interface DirectSettings {
  readonly calling: boolean;
  readonly stun?: HostPort;
  /** Both ends are on one machine. */
  readonly loopback: boolean;
}

const ATTEMPT_MS = 15_000;
const RETRY_MS = [4000, 300_000] as const;
const MOST_CANDIDATES = 32;
/** Packets are dropped rather than queued behind this much. The pipe sends them again. */
const MOST_QUEUED = 4 * 1024 * 1024;

/** Looks for a path with ICE (RFC 8445), and carries packets on it in a WebRTC data channel. The caller keeps trying. */
export class Direct {
  private attempt: { number: number; scope: Scope; peer: PeerConnection; candidates: number } | undefined;
  private readonly backoff = new Backoff(...RETRY_MS);

  constructor(
    private readonly scope: Scope,
    private readonly settings: DirectSettings,
    private readonly events: DirectEvents,
  ) {
    if (settings.calling) this.begin(1);
  }

  take(signal: Signal): void {
    if (signal.type === 'offer' && !this.settings.calling) this.begin(signal.attempt);
    const { attempt } = this;
    if (attempt?.number !== signal.attempt || attempt.scope.closed) return;
    attempt.scope.guard(() => {
      if (signal.type !== 'candidate') attempt.peer.setRemoteDescription(signal.sdp, signal.type);
      else if (attempt.candidates++ < MOST_CANDIDATES) attempt.peer.addRemoteCandidate(signal.candidate, signal.mid);
    });
  }

  private begin(number: number): void {
    const { calling, stun, loopback } = this.settings;
    const { events } = this;
    const end = (): void => {
      if (scope.closed) return;
      void scope.close();
      events.changed(undefined);
      if (calling) this.scope.after(this.backoff.next(), () => this.begin(number + 1));
    };
    void this.attempt?.scope.close();
    events.changed(undefined);
    const scope: Scope = this.scope.child((error) => (events.failed(error), end()));
    // The library calls back from its own queue, also after it was closed.
    const guarded =
      <A extends unknown[]>(action: (...given: A) => void) =>
      (...given: A): void =>
        void (scope.closed || scope.guard(() => action(...given)));
    const stopWaiting = scope.after(ATTEMPT_MS, end);
    const use = (channel: DataChannel): void => {
      const send = (packet: Buffer): void => {
        try {
          if (channel.isOpen() && channel.bufferedAmount() < MOST_QUEUED) channel.sendMessageBinary(packet);
        } catch {
          // The library's own thread has just seen the other end close, which is not worth a warning.
          end();
        }
      };
      let open = false;
      const opened = (): void => {
        if (open) return;
        open = true;
        stopWaiting();
        this.backoff.reset();
        events.changed(guarded(send));
      };
      scope.defer(() => channel.close());
      channel.onOpen(guarded(opened));
      channel.onClosed(end);
      channel.onError(end);
      channel.onMessage(guarded((packet) => void (Buffer.isBuffer(packet) && (opened(), events.received(packet)))));
      if (channel.isOpen()) opened();
    };
    scope.guard(() => {
      const peer = new PeerConnection('tidegate', {
        iceServers:
          stun && !loopback ? [`stun:${stun.host.includes(':') ? `[${stun.host}]` : stun.host}:${stun.port}`] : [],
        ...(loopback && { bindAddress: '127.0.0.1' }),
      });
      scope.defer(() => peer.close());
      this.attempt = { number, scope, peer, candidates: 0 };
      const type = calling ? 'offer' : 'answer';
      peer.onLocalDescription(guarded((sdp) => events.signal({ attempt: number, type, sdp })));
      peer.onLocalCandidate(
        guarded((candidate, mid) => events.signal({ attempt: number, type: 'candidate', candidate, mid })),
      );
      peer.onStateChange((state) => void (['disconnected', 'failed', 'closed'].includes(state) && end()));
      if (calling) use(peer.createDataChannel('pipe'));
      else peer.onDataChannel(guarded(use));
    });
  }
}
