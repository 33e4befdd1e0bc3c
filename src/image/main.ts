// The SD image runs this as root at each boot, with the path of network.yaml.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { readConfigFile } from '../config/file';
import { NETWORK_PROBLEM } from '../hardware/board';
import { messageOf, printableLines } from '../log/printable';
import { networkFiles, WIFI_FILE } from './network';

const [, , file] = process.argv;
try {
  for (const [path, text] of existsSync(file) ? networkFiles(readConfigFile(file)) : []) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { mode: path === WIFI_FILE ? 0o600 : 0o644 });
  }
} catch (error) {
  const problem = printableLines(`${messageOf(error)}\nSo there is no Wi-Fi, and the cable uses DHCP.`);
  writeFileSync(NETWORK_PROBLEM, problem);
  console.error(problem);
  process.exitCode = 1;
}
