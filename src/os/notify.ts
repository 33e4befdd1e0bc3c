import { closeSync } from 'node:fs';
import { libc } from './libc';

const socket = libc<[number, number, number]>('int socket(int domain, int type, int protocol)');
const sendto = libc<[number, Buffer, number, number, Buffer, number]>(
  'long sendto(int fd, const void *bytes, size_t length, int flags, const void *address, uint32_t size)',
);
const AF_UNIX = 1;
const SOCK_DGRAM_CLOEXEC = 2 | 0o2000000;
const MSG_DONTWAIT = 0x40;

/** sd_notify(3): one datagram to a Unix socket, which Node cannot send. A leading @ means an abstract name. */
export function notify(path: string, message: string): void {
  const address = Buffer.from(`\0\0${path.replace(/^@/, '\0')}`);
  address.writeUInt16LE(AF_UNIX);
  const bytes = Buffer.from(message);
  const fd = socket(AF_UNIX, SOCK_DGRAM_CLOEXEC, 0);
  try {
    sendto(fd, bytes, bytes.length, MSG_DONTWAIT, address, address.length);
  } finally {
    closeSync(fd);
  }
}
