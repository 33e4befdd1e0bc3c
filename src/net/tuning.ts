import type net from 'node:net';
import { constants } from 'node:os';
import { libc } from '../os/libc';
import { getsockopt, setsockopt } from './syscalls';

/** Times are in milliseconds; the kernel keeps them in whole seconds. */
export interface Tuning {
  /** Lets the kernel hold small writes back to join them. Off unless asked for. */
  readonly nagle?: boolean;
  readonly sendBuffer?: number;
  readonly receiveBuffer?: number;
  /** The IP header's type of service, or traffic class. */
  readonly trafficClass?: number;
  /** Reading waits until this many bytes have come, or the connection ends. */
  readonly lowWater?: number;
  /** Probes after `delay` of silence, then every `interval`, and gives up after `count`. */
  readonly keepalive?: false | { readonly delay: number; readonly interval: number; readonly count: number };
}

// Levels and names from socket(7) and tcp(7), as numbered on x86 and Arm.
type Setting = readonly [level: number, name: number];
const IP_TOS: Setting = [0, 1];
const IPV6_TCLASS: Setting = [41, 67];
const SO_ERROR: Setting = [1, 4];
const SO_SNDBUF: Setting = [1, 7];
const SO_RCVBUF: Setting = [1, 8];
const SO_KEEPALIVE: Setting = [1, 9];
const SO_LINGER: Setting = [1, 13];
const SO_RCVLOWAT: Setting = [1, 18];
const TCP_NODELAY: Setting = [6, 1];
const TCP_KEEPIDLE: Setting = [6, 4];
const TCP_KEEPINTVL: Setting = [6, 5];
const TCP_KEEPCNT: Setting = [6, 6];
const TCP_QUICKACK: Setting = [6, 12];

const ioctl = libc<[number, number, Int32Array]>('int ioctl(int fd, unsigned long request, _Out_ int *value)');
const SIOCOUTQ = 0x5411;

const ON = Int32Array.of(1);
const seconds = (ms: number): number => Math.max(1, Math.round(ms / 1000));

function set(fd: number, [level, name]: Setting, ...values: number[]): void {
  setsockopt(fd, level, name, Int32Array.from(values), values.length * 4);
}

/** -1 once the socket has closed. Node has no public way to ask. */
export function descriptorOf(socket: net.Socket): number {
  return (socket as unknown as { _handle: { fd?: number } | null })._handle?.fd ?? -1;
}

export function tune(
  fd: number,
  /** The IP version of a TCP socket, or 0. */
  family: number,
  { nagle, sendBuffer, receiveBuffer, lowWater, keepalive, trafficClass }: Tuning,
): void {
  if (sendBuffer !== undefined) set(fd, SO_SNDBUF, sendBuffer);
  if (receiveBuffer !== undefined) set(fd, SO_RCVBUF, receiveBuffer);
  if (family === 0) return;
  if (trafficClass !== undefined) set(fd, family === 6 ? IPV6_TCLASS : IP_TOS, trafficClass);
  if (lowWater !== undefined) set(fd, SO_RCVLOWAT, lowWater);
  if (nagle !== undefined) set(fd, TCP_NODELAY, nagle ? 0 : 1);
  if (keepalive) {
    set(fd, TCP_KEEPIDLE, seconds(keepalive.delay));
    set(fd, TCP_KEEPINTVL, seconds(keepalive.interval));
    set(fd, TCP_KEEPCNT, keepalive.count);
  }
  if (keepalive !== undefined) set(fd, SO_KEEPALIVE, keepalive ? 1 : 0);
}

/** A linger time of zero makes close send RST. Any other would block the event loop, so Socket lingers by itself. */
export function resetOnClose(fd: number, on = true): void {
  set(fd, SO_LINGER, on ? 1 : 0, 0);
}

/** Whether an RST has come with no FIN before it, and nothing has reported it yet. */
export function wasReset(fd: number): boolean {
  const error = new Int32Array(1);
  getsockopt(fd, ...SO_ERROR, error, Uint32Array.of(4));
  return error[0] === constants.errno.ECONNRESET;
}

export function quickAck(fd: number): void {
  setsockopt(fd, TCP_QUICKACK[0], TCP_QUICKACK[1], ON, 4);
}

/** Bytes in the kernel that the peer's TCP has not acknowledged. */
export function outputQueue(fd: number): number {
  const bytes = new Int32Array(1);
  ioctl(fd, SIOCOUTQ, bytes);
  return bytes[0];
}
