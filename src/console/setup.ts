import { showConfig } from '../config/show';
import { checkConfiguration } from '../gateway/configuration';
import { messageOf } from '../log/printable';
import { type Command, runningGateway } from './command';

export const setupCommands: Record<string, Command> = {
  show: {
    summary: 'The configuration that is running, without its secrets',
    run: (service) => [
      `# from ${service.file}`,
      ...showConfig(runningGateway(service).configuration.root).trimEnd().split('\n'),
    ],
  },
  check: {
    summary: 'Checks the file as it is now',
    run: async ({ file }) => [await checkConfiguration(file)],
  },
  reload: {
    summary: 'Uses the file as it is now, restarting only what changed',
    async run(service) {
      try {
        await service.reload();
      } catch (error) {
        const outcome = service.gateway ? 'The old configuration is still running.' : 'The gateway is not running.';
        throw new Error(`${messageOf(error)}\n${outcome}`, { cause: error });
      }
      return [`Reloaded ${service.file}.`];
    },
  },
};
