import type { Service } from '../gateway/service';
import { openSerial } from '../hardware/serial';
import type { Session } from '../net/session';
import { isPassword } from '../net/password';
import { knownPassword } from './password';
import { banner, converse } from './shell';
import { Terminal } from './terminal';

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
const NO_PASSWORD =
  'No password is set, so nobody can log in. Give "console.password" in the configuration and restart, or run "tidegate passwd".';
const LINE = { dataBits: 8, parity: 'none', stopBits: 1, flowControl: 'none', hangUp: false, lock: true } as const;

/** Wrong guesses in a row. They outlast a session, or unplugging an adapter would end the pause. */
const guesses = new WeakMap<Service, { wrong: number; notBefore: number }>();

/** Resolves with whether the password was given. */
async function logIn(service: Service, terminal: Terminal, { scope, log }: Session): Promise<boolean> {
  const { wrong, notBefore } = guesses.get(service) ?? { wrong: 0, notBefore: 0 };
  if (notBefore > scope.clock.monotonic()) {
    await scope.sleep(notBefore - scope.clock.monotonic());
    terminal.forgetTyped();
  }
  const locked = knownPassword(service.access) === undefined;
  if (locked) await terminal.print([NO_PASSWORD]);
  const given = await terminal.ask({ prompt: locked ? 'Enter shows this again. ' : 'Password: ', secret: true });
  const known = knownPassword(service.access);
  if (!given || known === undefined) {
    // A cable that echoes, or a device on the wrong port, would otherwise keep the banner going at full speed.
    await scope.sleep(FIRST_PAUSE_MS / 4);
    await terminal.print(['', ...banner(service)]);
    return false;
  }
  const pause = Math.min(FIRST_PAUSE_MS * 2 ** wrong, LONGEST_PAUSE_MS);
  guesses.set(service, { wrong: wrong + 1, notBefore: scope.clock.monotonic() + pause });
  if (await isPassword(given, known)) return guesses.delete(service);
  log.warn('a wrong password was given on the serial console');
  await terminal.print([`Wrong password. Wait ${pause / 1000} s.`]);
  return false;
}

async function attend(service: Service, terminal: Terminal, session: Session): Promise<void> {
  await terminal.print(['', ...banner(service)]);
  while (!session.scope.closed) {
    if (!(await logIn(service, terminal, session))) continue;
    session.log.info('someone logged in on the serial console');
    terminal.expireAfter(service.access.console.idle);
    await converse(service, terminal);
    const { expired } = terminal;
    terminal.expireAfter(Infinity);
    terminal.forgetTyped();
    await terminal.print(expired ? ['', 'Logged out for being idle.'] : ['Logged out.']);
  }
}

export async function serveSerial(service: Service, session: Session): Promise<void> {
  const { scope, net } = session;
  const settings = { ...LINE, path: service.consolePort as string, baud: service.access.console.baud };
  const port = net.serial(
    ...(await openSerial(scope, { ...settings, usb: undefined, dtr: undefined, rts: undefined })),
    'hidden',
  );
  void port.closed.then((error) => session.fail(error ?? new Error('the port closed')));
  session.log.info(`serving ${settings.path}`);
  attend(service, new Terminal(port, scope), session).catch((error) => session.fail(error));
}
