import { closeSync, constants, openSync, readdirSync, readSync } from 'node:fs';
import type { Scope } from '../../loop/scope';
import { errorCode, fcntl, libc } from '../../os/libc';
import { whileReadable } from '../../os/poll';
import type { Chip, Edge, GpioDriver, Line } from './driver';

// The numbers below are from <linux/gpio.h>, version 2 of the interface (Linux 5.10). They hold on 32 and 64 bits.
const ioctl = libc<[number, number, Buffer]>('int ioctl(int fd, unsigned long request, _Inout_ void *argument)');
const F_SETFL = 4;

const GET_CHIPINFO = 0x8044b401;
const GET_LINE = 0xc250b407;
const GET_VALUES = 0xc010b40e;
const SET_VALUES = 0xc010b40f;

const [INPUT, OUTPUT] = [1 << 2, 1 << 3];
const EDGE_FLAGS = { none: 0, rising: 1 << 4, falling: 1 << 5, both: (1 << 4) | (1 << 5) };
const PULL_FLAGS = { up: 1 << 8, down: 1 << 9, none: 1 << 10 };
const ATTRIBUTE_OUTPUT_VALUES = 2;
const EVENT_RISING = 1;

/** Places in struct gpiochip_info, gpio_v2_line_request, gpio_v2_line_values and gpio_v2_line_event. */
const INFO = { size: 68, label: 32, lines: 64 };
const REQUEST = { size: 592, consumer: 256, flags: 288, attributes: 296, id: 320, value: 328, mask: 336 };
const REQUEST_END = { lines: 560, queue: 564, fd: 588 };
const VALUES = { size: 16, mask: 8 };
const EVENT = { size: 48, id: 8, sequence: 20 };
/** The most edges that the kernel will queue for a request. */
const QUEUE = 1024;

function withChip<T>(name: string, use: (fd: number) => T): T {
  const fd = openSync(`/dev/${name}`, 'r+');
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

function describeChip(name: string): Chip {
  const info = Buffer.alloc(INFO.size);
  withChip(name, (fd) => ioctl(fd, GET_CHIPINFO, info));
  const [label] = info.toString('latin1', INFO.label, INFO.lines).split('\0');
  return { name, label, lines: info.readUInt32LE(INFO.lines) };
}

function requestLine(scope: Scope, { chip, offset }: Line, flags: number, initial?: boolean): number {
  const request = Buffer.alloc(REQUEST.size);
  request.writeUInt32LE(offset, 0);
  request.write('tidegate', REQUEST.consumer);
  request.writeUInt32LE(flags, REQUEST.flags);
  if (initial !== undefined) {
    request[REQUEST.attributes] = 1;
    request[REQUEST.id] = ATTRIBUTE_OUTPUT_VALUES;
    request[REQUEST.value] = Number(initial);
    request[REQUEST.mask] = 1;
  }
  request[REQUEST_END.lines] = 1;
  request.writeUInt32LE(QUEUE, REQUEST_END.queue);
  withChip(chip.name, (fd) => ioctl(fd, GET_LINE, request));
  const fd = request.readInt32LE(REQUEST_END.fd);
  scope.defer(() => closeSync(fd));
  return fd;
}

function exchangeValue(fd: number, command: number, level = false): boolean {
  const values = Buffer.alloc(VALUES.size);
  values[0] = Number(level);
  values[VALUES.mask] = 1;
  ioctl(fd, command, values);
  return values[0] === 1;
}

/** Hands over the events that can be read from a line's descriptor, which must not block. */
export function watchEvents(scope: Scope, fd: number, onEdges: (edges: Edge[]) => void): void {
  const bytes = Buffer.alloc(QUEUE * EVENT.size);
  let sequence = 0;
  const read = (): Edge[] =>
    Array.from({ length: readSync(fd, bytes) / EVENT.size }, (_, index) => {
      const event = bytes.subarray(index * EVENT.size);
      const previous = sequence;
      sequence = event.readUInt32LE(EVENT.sequence);
      const at = Number(event.readBigUInt64LE(0)) / 1e6;
      return { level: event[EVENT.id] === EVENT_RISING, at, missed: (sequence - previous - 1) >>> 0 };
    });
  const ready = (): void => {
    // This is called from outside Node's callback scope, where promises and ticks would be left waiting.
    try {
      const edges = read();
      scope.soon(() => onEdges(edges));
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') scope.soon(() => scope.report(error));
    }
  };
  scope.defer(whileReadable(fd, ready));
}

/** The character device. The kernel stamps and queues edges, so none depends on how busy the gateway is. */
export const chardev: GpioDriver = {
  chips: () =>
    readdirSync('/dev', { withFileTypes: true })
      // Raspberry Pi OS has a link under a chip's former number.
      .filter((entry) => /^gpiochip\d+$/.test(entry.name) && !entry.isSymbolicLink())
      .map(({ name }) => describeChip(name)),

  input(scope, line, request) {
    const { pull, edges } = request;
    const fd = requestLine(scope, line, INPUT | EDGE_FLAGS[edges] | (pull ? PULL_FLAGS[pull] : 0));
    fcntl(fd, F_SETFL, constants.O_NONBLOCK);
    if (edges !== 'none') watchEvents(scope, fd, (found) => request.onEdges(found));
    return () => exchangeValue(fd, GET_VALUES);
  },

  output(scope, line, initial) {
    const fd = requestLine(scope, line, OUTPUT, initial);
    return (level) => void exchangeValue(fd, SET_VALUES, level);
  },
};
