import { CERTIFICATE_VERBS, certificateCommand } from '../certificates/commands';
import { fingerprintOf } from '../certificates/parse';
import { CertificateStore } from '../certificates/store';
import { showConfig } from '../config/show';
import { checkConfiguration } from '../gateway/configuration';
import { messageOf } from '../log/printable';
import { type Command, runningGateway } from './command';

export const setupCommands: Record<string, Command> = {
  show: {
    summary: 'The configuration that is running, without its secrets',
    run: (service) => [
      `# from ${runningGateway(service).configuration.file?.editedIn ?? service.file}`,
      ...showConfig(runningGateway(service).configuration.root).trimEnd().split('\n'),
    ],
  },
  cert: {
    argument: '[ACTION]',
    summary: 'list, show, create, import, trust, reject or remove',
    choices: ({ access }) => [
      ...CERTIFICATE_VERBS,
      ...new CertificateStore(access.dataDir).on('unknown').map((it) => `trust ${fingerprintOf(it)}`),
    ],
    run({ access }, argument) {
      const [, command, password] = /^(.*?)(?: password (.*))?$/s.exec(argument) as string[];
      const askPassword = (): Promise<string> =>
        password === undefined
          ? Promise.reject(new Error('it is locked. End the line with: password WORD'))
          : Promise.resolve(password);
      return certificateCommand(
        new CertificateStore(access.dataDir),
        command.split(/\s+/).filter(Boolean),
        askPassword,
      );
    },
  },
  check: {
    summary: 'Checks the file as it is now',
    run: ({ file }) => checkConfiguration(file),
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
