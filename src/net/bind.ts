import { closeSync } from 'node:fs';
import net from 'node:net';
import { fcntl } from '../os/libc';
import type { HostPort } from './address';
import { AF_INET, AF_INET6, getsockopt, setsockopt, SOCK_STREAM_CLOEXEC, socket } from './syscalls';

const F_DUPFD_CLOEXEC = 1030;
const SO_BINDTODEVICE = [1, 25] as const;
const TCP_INFO = [6, 11] as const;
/** Places in struct tcp_info, from <linux/tcp.h>. */
const INFO = {
  size: 208,
  flags: 7,
  roundTrip: 68,
  received: 128,
  segmentsOut: 136,
  segmentsIn: 140,
  rate: 160,
  sent: 200,
};

export interface TcpFigures {
  /** Both ways, with IP and TCP headers and what was sent again. */
  readonly bytes: number;
  /** In milliseconds; 0 before the first answer. */
  readonly roundTrip: number;
  /** Bytes a second, of late. */
  readonly rate: number;
  /** The link could have taken more, so `rate` is only a lower bound. */
  readonly idle: boolean;
}

interface BoundSocket {
  readonly raw: net.Socket;
  /** Not to be called after `closing`. */
  readonly figures: () => TcpFigures;
}

/** Starts a connection that can leave only by `device`, whatever the routes prefer. Linux 5.7 lets any user do so. */
export function connectBound(
  target: HostPort,
  device: string,
  localAddress: string | undefined,
  closing: (last: TcpFigures) => void,
): BoundSocket {
  const v6 = net.isIP(target.host) === 6;
  const fd = socket(v6 ? AF_INET6 : AF_INET, SOCK_STREAM_CLOEXEC, 0);
  let own: number;
  try {
    setsockopt(fd, ...SO_BINDTODEVICE, Buffer.from(device), Buffer.byteLength(device));
    // Node closes its descriptor before it says so, and the last bytes are yet to be counted then.
    own = fcntl(fd, F_DUPFD_CLOEXEC, 0);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  const figures = (): TcpFigures => {
    const info = Buffer.alloc(INFO.size);
    getsockopt(own, ...TCP_INFO, info, Uint32Array.of(INFO.size));
    const wide = (place: number): number => Number(info.readBigUInt64LE(place));
    const segments = info.readUInt32LE(INFO.segmentsOut) + info.readUInt32LE(INFO.segmentsIn);
    return {
      bytes: wide(INFO.sent) + wide(INFO.received) + segments * (v6 ? 72 : 52),
      roundTrip: info.readUInt32LE(INFO.roundTrip) / 1000,
      rate: wide(INFO.rate),
      idle: (info[INFO.flags] & 1) === 1,
    };
  };
  // Without manualStart, Node would begin to read before there is a connection.
  const raw = new net.Socket({ fd, allowHalfOpen: true, manualStart: true } as net.SocketConstructorOpts);
  raw.once('close', () => {
    closing(figures());
    closeSync(own);
  });
  return { raw: raw.setNoDelay().connect({ ...target, localAddress }), figures };
}
