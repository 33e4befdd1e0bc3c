import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import { detectBoard, headerUart, NETWORK_PROBLEM } from '../hardware/board';
import { chardev } from '../hardware/gpio/chardev';
import { explainGpioError } from '../hardware/gpio/pin';
import { findPorts } from '../hardware/ports';
import { messageOf } from '../log/printable';
import { readSystemFile } from '../os/kernel';
import { formatTime } from '../reading/time';
import type { Command } from './command';
import { table } from './layout';

const INTERFACES = '/sys/class/net';

function describeChips(): string[] {
  try {
    return chardev.chips().map(({ name, label, lines }) => `${label} (${name}), lines 0 to ${lines - 1}`);
  } catch (error) {
    return [explainGpioError(error) ?? messageOf(error)];
  }
}

export function describePorts(): string[] {
  const board = detectBoard();
  const uart = headerUart(board);
  const ports = findPorts().flatMap(({ path, lastingPath, usb, permitted }) => [
    usb ? `${path}  USB ${usb.vendor}:${usb.product} ${usb.name}` : path,
    ...(uart && realpathSync(uart) === path ? ['  the header UART, on pins 8 and 10: "path: header"'] : []),
    ...(lastingPath ? [`  ${lastingPath}`] : []),
    ...(permitted ? [] : ['  no permission. Add this user to the group "dialout"']),
  ]);
  const section = (title: string, lines: string[]): string[] => [
    title,
    ...(lines.length > 0 ? lines : ['none']).map((line) => `  ${line}`),
  ];
  return [`Board: ${board.name}`, ...section('Serial ports:', ports), ...section('GPIO chips:', describeChips())];
}

/** The routers of the default routes, from the kernel's tables, where addresses are in hex. */
function routers(): string[] {
  const rows = (file: string): string[][] => (readSystemFile(file) ?? '').split('\n').map((row) => row.split(/\s+/));
  const v4 = rows('/proc/net/route')
    .filter(([, destination, , , , , , mask]) => destination === '00000000' && mask === '00000000')
    .map(([name, , router]) => `${Buffer.from(router, 'hex').reverse().join('.')} on ${name}`);
  const v6 = rows('/proc/net/ipv6_route')
    .filter((row) => row[1] === '00' && row[9] !== 'lo')
    .map((row) => `${new URL(`http://[${row[4].replace(/(.{4})(?!$)/g, '$1:')}]`).hostname} on ${row[9]}`);
  return [...v4, ...v6];
}

function describeNetwork(now: number, synchronised: boolean): string[] {
  const addresses = networkInterfaces();
  const names = (existsSync(INTERFACES) ? readdirSync(INTERFACES) : Object.keys(addresses)).filter((it) => it !== 'lo');
  const resolvers = readSystemFile('/run/systemd/resolve/resolv.conf') ?? readSystemFile('/etc/resolv.conf') ?? '';
  return [
    ...table([
      ['host name', hostname()],
      ...names.flatMap((name) => {
        const [state, mac] = ['operstate', 'address'].map((file) => readSystemFile(`${INTERFACES}/${name}/${file}`));
        const own = addresses[name]?.map(({ cidr, address }) => cidr ?? address) ?? ['no address'];
        return [[name, `link ${state ?? 'unknown'}  ${mac ?? ''}`], ...own.map((address) => ['', address])];
      }),
      ['router', routers().join(', ') || 'none'],
      ['DNS', resolvers.match(/(?<=^nameserver\s+)\S+/gm)?.join(', ') ?? 'none'],
      ['clock', `${formatTime(now).slice(0, 19)}Z, ${synchronised ? '' : 'not '}synchronised`],
    ]),
    ...(readSystemFile(NETWORK_PROBLEM)?.split('\n') ?? []),
  ];
}

/** The commands that look at the machine. They work while there is no gateway, too. */
export const machineCommands: Record<string, Command> = {
  network: {
    summary: 'Addresses, router, DNS and clock',
    run: ({ runtime: { scope } }) => describeNetwork(scope.clock.wall(), scope.clock.synchronised()),
  },
  ports: { summary: 'The board, and the serial ports and GPIO chips found', run: describePorts },
};
