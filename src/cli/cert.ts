import { BadWords, certificateCommand, findCertificate } from '../certificates/commands';
import { CertificateStore } from '../certificates/store';
import { readDataDir } from '../gateway/access';
import { printable } from '../log/printable';
import { errorCode } from '../os/libc';
import { type Action, UsageError } from './command';
import { Destination, print } from './destination';
import { readSecret } from './prompt';

export const cert: Action = async ({ config, words, flags }) => {
  const dataDir = readDataDir(config);
  const store = new CertificateStore(dataDir);
  const output = flags.output as string | undefined;
  try {
    if (output === undefined) {
      const lines = await certificateCommand(store, words, (file) => readSecret(`Password for ${file}: `));
      return await print(`${lines.map(printable).join('\n')}\n`);
    }
    if (words[0] !== 'show') throw new BadWords('-o goes with "show".');
    const certificate = await findCertificate(store, words.slice(1));
    const destination = new Destination(output);
    await destination.write(/\.(der|cer)$/i.test(output) ? certificate.raw : certificate.toString());
    await destination.close();
  } catch (cause) {
    if (errorCode(cause) === 'EACCES') throw new Error(`no permission for ${dataDir}. Try sudo.`, { cause });
    throw cause instanceof BadWords ? new UsageError(cause.message) : cause;
  }
};
