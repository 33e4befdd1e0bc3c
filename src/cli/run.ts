import { api } from '../api';
import { consoleSocket, serialConsole } from '../console';
import { remoteFront } from '../gateway/remote';
import { Service } from '../gateway/service';
import { messageOf } from '../log/printable';
import type { Action } from './command';

export const run: Action = async ({ config, flags }) => {
  // Signals are caught before anything starts, so an early one still gets an orderly stop.
  const stopRequested = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const consolePort = (flags.console as string | undefined) || undefined;
  const service = new Service(config, {
    consolePort,
    gatewayFronts: (host) => [api(host)],
    fronts: [consoleSocket, serialConsole, remoteFront((host: Service) => host)],
  });
  const crashed = new Promise<number>((resolve) =>
    process.on('uncaughtException', (error) => {
      const { log } = service.runtime;
      // node-opcua works from timers of its own, and shares no state with the pipeline.
      if (/^ +at .*node_modules\/node-opcua/.test(error?.stack?.match(/^ +at .*/m)?.[0] ?? ''))
        return log.error(`node-opcua failed: ${messageOf(error)}`);
      // After any other bug nothing can be trusted to go on, but the readings in memory can still be saved.
      log.fatal(`stopping after an internal error: ${error?.stack ?? messageOf(error)}`);
      resolve(1);
    }),
  );
  const starting = service.start().then(async () => {
    const socket = process.env.NOTIFY_SOCKET;
    return socket ? new (await import('../gateway/systemd')).Systemd(service, socket) : undefined;
  });
  const reload = (): Promise<void> => service.reload();
  process.on('SIGHUP', () => void starting.then((systemd) => systemd?.reloading(reload) ?? reload()).catch(() => {}));

  const systemd = await starting;
  systemd?.started();
  const code = await Promise.race([stopRequested.then(() => 0), crashed]);
  systemd?.stopping();
  await service.stop();
  return code;
};
