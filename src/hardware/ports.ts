import { accessSync, constants, existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { namesIn } from '../os/files';
import { readSystemFile } from '../os/kernel';

interface Port {
  /** As `/dev/ttyUSB0`, which may change at the next plugging. */
  readonly path: string;
  /** Its name in /dev/serial/by-id. */
  readonly lastingPath?: string;
  readonly usb?: { readonly vendor: string; readonly product: string; readonly serial?: string; readonly name: string };
  /** Whether this user may open it. */
  readonly permitted: boolean;
}

/** <linux/serial_core.h>: a UART that the driver has a name for, with no hardware behind it. */
const PORT_UNKNOWN = '0';

function usbOf(device: string): Port['usb'] {
  for (let folder = device; folder !== '/'; folder = dirname(folder)) {
    const [vendor, product, serial, ...words] = ['idVendor', 'idProduct', 'serial', 'manufacturer', 'product'].map(
      (name) => readSystemFile(join(folder, name)),
    );
    if (vendor && product) return { vendor, product, serial, name: words.filter(Boolean).join(' ') };
  }
  return undefined;
}

function permitted(path: string): boolean {
  try {
    accessSync(path, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** The serial ports that have hardware. None is opened, as opening restarts an Arduino. */
export function findPorts(root = '/'): Port[] {
  const [ttys, byId] = [join(root, 'sys/class/tty'), join(root, 'dev/serial/by-id')];
  const links = namesIn(byId).map((name) => join(byId, name));
  const lasting = new Map(links.filter(existsSync).map((link) => [realpathSync(link), link]));
  return namesIn(ttys)
    .filter(
      (name) => existsSync(join(ttys, name, 'device')) && readSystemFile(join(ttys, name, 'type')) !== PORT_UNKNOWN,
    )
    .map((name) => {
      const path = join(root, 'dev', name);
      const usb = usbOf(realpathSync(join(ttys, name, 'device')));
      return { path, lastingPath: lasting.get(path), usb, permitted: permitted(path) };
    });
}

/** The path of the one USB port that has all that is given. */
export function findAdapter(wanted: Partial<Port['usb']> & object, ports: readonly Port[]): string {
  const given = (['vendor', 'product', 'serial'] as const).filter((key) => wanted[key] !== undefined);
  const paths = ports.filter(({ usb }) => given.every((key) => usb?.[key] === wanted[key])).map(({ path }) => path);
  if (paths.length === 1) return paths[0];
  const what = given.map((key) => `${key} ${wanted[key]}`).join(', ');
  throw new Error(
    paths.length === 0
      ? `no USB adapter has ${what}. Plug it in, or see "tidegate ports"`
      : `${paths.join(' and ')} all have ${what}. Give a "serial", or a "path" in /dev/serial/by-path`,
  );
}
