import { libc } from '../os/libc';

// The socket calls that Node lacks, with the numbers that they have on x86 and Arm.
export const [AF_UNIX, AF_INET, AF_INET6] = [1, 2, 10];
export const SOCK_STREAM_CLOEXEC = 1 | 0o2000000;

export const socket = libc<[number, number, number]>('int socket(int domain, int type, int protocol)');
export const socketpair = libc<[number, number, number, Int32Array]>('int socketpair(int, int, int, _Out_ int *fds)');
export const setsockopt = libc<[number, number, number, Buffer | Int32Array, number]>(
  'int setsockopt(int fd, int level, int name, const void *value, uint32_t length)',
);
export const getsockopt = libc<[number, number, number, Buffer | Int32Array, Uint32Array]>(
  'int getsockopt(int fd, int level, int name, _Inout_ void *value, _Inout_ uint32_t *length)',
);
