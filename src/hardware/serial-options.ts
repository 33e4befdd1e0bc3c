import type { Values } from '../config/option';
import { boolean, choice, group, integer, name, path, string } from '../config/types';

export const HEADER = 'header';

const usbId = (description: string): ReturnType<typeof string> =>
  string(description).map((text) => {
    const digits = /^(?:0x)?([\da-f]{1,4})$/i.exec(text.trim())?.[1];
    if (digits === undefined) throw new Error(`expected four hex digits, such as 0403, not "${text}".`);
    return digits.toLowerCase().padStart(4, '0');
  }, 'hex');

export const serialOptions = {
  path: path("The device, best by its lasting name in /dev/serial/by-id. `header` is the UART on the board's header")
    .map((resolved, node) => (node.kind === 'scalar' && node.text === HEADER ? HEADER : resolved))
    .optional(),
  usb: group('In place of `path`: the one adapter that fits, as `tidegate ports` lists it', {
    vendor: usbId("Its maker's id").optional(),
    product: usbId('Its product id').optional(),
    serial: name('Its serial number').optional(),
  })
    .map((usb) => {
      if (Object.values(usb).every((value) => value === undefined))
        throw new Error('needs a "vendor", a "product" or a "serial".');
      return usb;
    })
    .optional(),
  baud: integer('Bits a second', { min: 50, max: 12_000_000 }).default(9600),
  dataBits: integer('Bits in a character', { min: 5, max: 8 }).default(8),
  parity: choice('Parity', ['none', 'even', 'odd']).default('none'),
  stopBits: integer('Stop bits', { min: 1, max: 2 }).default(1),
  flowControl: choice('Flow control', ['none', 'rts-cts', 'xon-xoff']).default('none'),
  dtr: boolean('Level of the DTR line. Linux raises it on opening').optional(),
  rts: boolean('Level of the RTS line. Linux raises it on opening').optional(),
  hangUp: boolean('Lowers DTR on closing, which restarts an Arduino at the next opening').default(true),
  lock: boolean('Keeps other programs that lock ports off this one').default(true),
};

export type SerialSettings = Values<typeof serialOptions>;
