import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MqttClient } from 'mqtt';
import { api } from '../api';
import { Service } from '../gateway/service';
import { openPty } from '../hardware/pty';
import { printable } from '../log/printable';
import { Scope } from '../loop/scope';
import { formatAddress, type HostPort } from '../net/address';
import { Network } from '../net/network';
import { type Action, UsageError } from './command';

/** With nobody at a terminal to stop it, the demo ends by itself. */
const UNATTENDED_SECONDS = 20;
const INVITE_MS = 15_000;

/** The usual port if it is free, and otherwise any. */
async function freeAddress(net: Network, usual: number): Promise<HostPort> {
  const listen = (port: number): ReturnType<Network['listen']> => net.listen({ host: '127.0.0.1', port }, () => {});
  const listener = await listen(usual).catch(() => listen(0));
  await listener.close();
  return listener.address as HostPort;
}

const configurationText = (device: string, apiAddress: string, password: string, broker: string): string => `name: demo
dataDir: data
api: { listen: ${apiAddress}, password: ${password} }
sources:
  board: { type: system, every: 2s }
  pump:
    type: serial
    path: ${device}
    format: csv
    columns: [pressure, temperature]
    filters:
      - { type: scale, factor: 0.1 }
outputs:
  local: { type: mqtt, url: embedded, listen: ${broker} }
`;

export const demo: Action = async ({ flags }) => {
  const seconds = Number(flags.seconds ?? (process.stdout.isTTY ? Infinity : UNATTENDED_SECONDS));
  if (!(seconds > 0)) throw new UsageError('--seconds takes a number above 0.');
  const interrupted = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  const scope = Scope.root();
  try {
    const net = new Network(scope);
    const folder = mkdtempSync(join(tmpdir(), 'tidegate-demo-'));
    scope.defer(() => rmSync(folder, { recursive: true }));
    const sensor = openPty();
    scope.defer(() => sensor.close());
    const [apiAddress, broker] = [formatAddress(await freeAddress(net, 8081)), await freeAddress(net, 1883)];
    const [file, password] = [join(folder, 'tidegate.yaml'), randomBytes(6).toString('hex')];
    const text = configurationText(sensor.path, apiAddress, password, formatAddress(broker));
    writeFileSync(file, text);
    console.log(`Running this configuration, with a simulated pump on ${sensor.path}:\n\n${text}`);
    const service = new Service(file, { gatewayFronts: (host) => [api(host)], fronts: [] });
    scope.defer(() => service.stop());
    await service.start();

    const stream = (await net.connect(broker)).asStream();
    // An edit on the page may restart the broker, which only ends the printing.
    const subscriber = new MqttClient(() => stream, { reconnectPeriod: 0 }).on('error', () => {});
    scope.defer(() => subscriber.endAsync(true));
    subscriber.on('message', (topic, payload) => console.log(printable(`${topic} ${payload.toString()}`)));
    const invite = (): void =>
      console.log(`\nThe page is at http://${apiAddress}/ and its password is ${password}. Ctrl-C stops the demo.\n`);
    invite();
    // The readings push it off the screen.
    scope.every(INVITE_MS, invite);
    console.log(`A subscriber to tidegate/# on ${formatAddress(broker)} receives:\n`);
    await subscriber.subscribeAsync('tidegate/#', { qos: 1 });

    // Like many sensors, it prints tenths: of a bar, and of a degree.
    let tick = 0;
    writeSync(sensor.fd, '\n');
    scope.every(1000, () => {
      const [pressure, temperature] = [42 + 6 * Math.sin(tick / 3), 215 + 20 * Math.sin(tick++ / 20)];
      writeSync(sensor.fd, `${Math.round(pressure)},${Math.round(temperature)}\r\n`);
    });
    await Promise.race([interrupted, scope.sleep(seconds * 1000)]);
  } finally {
    await scope.close();
  }
};
