import { api } from '../api';
import { loadConfiguration } from '../gateway/configuration';
import { Gateway } from '../gateway/gateway';
import { messageOf } from '../log/printable';
import type { Action } from './command';

export const run: Action = async ({ config }) => {
  // Signals are caught before anything starts, so an early one still gets an orderly stop.
  const stopRequested = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const starting = loadConfiguration(config).then((configuration) => Gateway.start(configuration, { fronts: [api] }));

  const reload = async (gateway: Gateway): Promise<void> => {
    try {
      await gateway.reload(await loadConfiguration(config));
      gateway.log.info(`reloaded ${config}`);
    } catch (error) {
      for (const line of messageOf(error).split('\n')) gateway.log.error(line);
      gateway.log.error('the new configuration was not used. The old one is still running');
    }
  };
  process.on('SIGHUP', () => void starting.then(reload, () => {}));

  const gateway = await starting;
  // After a bug nothing can be trusted to go on, but the readings in memory can still be saved.
  const crashed = new Promise<number>((resolve) =>
    process.on('uncaughtException', (error) => {
      gateway.log.fatal(`stopping after an internal error: ${error.stack ?? messageOf(error)}`);
      resolve(1);
    }),
  );
  const code = await Promise.race([stopRequested.then(() => 0), crashed]);
  await gateway.stop();
  return code;
};
