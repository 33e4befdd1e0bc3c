import { pbkdf2Sync } from 'node:crypto';
import { isIP } from 'node:net';
import type { ConfigNode } from '../config/node';
import { type Option, parseOptions, type Values } from '../config/option';
import { group, list, name } from '../config/types';

const checked = (description: string, valid: (text: string) => boolean, expected: string): Option<string> =>
  name(description).map((text) => {
    if (!valid(text)) throw new Error(`expected ${expected}.`);
    return text;
  });

const isPrefix = (text: string): boolean => {
  const [, address = '', length] = /^([\da-f.:]+)\/(\d+)$/i.exec(text) ?? [];
  return isIP(address) !== 0 && Number(length) <= (isIP(address) === 4 ? 32 : 128);
};
const ip = (description: string): Option<string> =>
  checked(description, (text) => isIP(text) !== 0, 'an address such as 192.168.1.1');

const addressOptions = {
  address: checked('A fixed address, in place of DHCP', isPrefix, 'an address such as 192.168.1.50/24').optional(),
  router: ip('The router').optional(),
  dns: list('Name servers', ip('A name server')).default([]),
};

const RAW_KEY = /^[\da-f]{64}$/i;
const bytesBetween = (text: string, least: number, most: number): boolean =>
  Buffer.byteLength(text) >= least && Buffer.byteLength(text) <= most;

const wifiOptions = {
  ssid: checked("The network's name", (text) => bytesBetween(text, 1, 32), 'at most 32 bytes'),
  password: checked(
    'For WPA2. Without it the network is open',
    (text) => bytesBetween(text, 8, 63) || RAW_KEY.test(text),
    '8 to 63 characters',
  )
    .secret()
    .optional(),
  country: checked('Decides the channels', (text) => /^[a-z]{2}$/i.test(text), 'two letters, such as GB').optional(),
  ...addressOptions,
};

export const networkOptions = {
  ethernet: group('The cable', addressOptions).optional(),
  wifi: group('Wi-Fi', wifiOptions).optional(),
  ntp: list(
    'Time servers',
    checked('A time server', (text) => /^[\w.:-]+$/.test(text), 'a name or an address'),
  ).default([]),
};

/** systemd.network(5). The route with the lower metric is preferred. */
function networkFile(
  device: string,
  { address, router, dns }: Values<typeof addressOptions>,
  metric: number,
): string[] {
  return [
    ...['[Match]', `Name=${device}`],
    ...['[Network]', address ? `Address=${address}` : 'DHCP=yes', ...dns.map((server) => `DNS=${server}`)],
    ...['[DHCPv4]', 'UseHostname=no', `RouteMetric=${metric}`],
    ...(router ? ['[Route]', `Gateway=${router}`, `Metric=${metric}`] : []),
  ];
}

/** The name and the key are given in hex, so no character in them means anything to wpa_supplicant. */
function supplicantFile({ ssid, password, country }: Values<typeof wifiOptions>): string[] {
  // IEEE 802.11i, annex H.4.
  const key = (text: string): string =>
    RAW_KEY.test(text) ? text : pbkdf2Sync(text, ssid, 4096, 32, 'sha1').toString('hex');
  return [
    ...(country ? [`country=${country.toUpperCase()}`] : []),
    ...['network={', `ssid=${Buffer.from(ssid).toString('hex')}`, 'scan_ssid=1'],
    ...[password === undefined ? 'key_mgmt=NONE' : `psk=${key(password)}`, '}'],
  ];
}

export const WIFI_FILE = '/run/tidegate-wifi.conf';

/** The files, by path, that put the SD image's network settings into effect. */
export function networkFiles(root: ConfigNode): Map<string, string> {
  const { ethernet, wifi, ntp } = parseOptions(networkOptions, root);
  const files = {
    '/run/systemd/network/10-ethernet.network': ethernet && networkFile('eth0', ethernet, 100),
    '/run/systemd/network/20-wifi.network': wifi && networkFile('wlan0', wifi, 600),
    [WIFI_FILE]: wifi && supplicantFile(wifi),
    '/run/systemd/timesyncd.conf.d/servers.conf': ntp.length > 0 && ['[Time]', `NTP=${ntp.join(' ')}`],
  };
  return new Map(Object.entries(files).flatMap(([path, lines]) => (lines ? [[path, `${lines.join('\n')}\n`]] : [])));
}
