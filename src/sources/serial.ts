import { duration, group, name } from '../config/types';
import { openSerial } from '../hardware/serial';
import { serialOptions } from '../hardware/serial-options';
import { settledFeed } from './settle';
import { defineSource } from './source';

/** A device that only speaks when asked needs less silence to show that it is between lines. */
const QUIET_BEFORE_POLL_MS = 250;

/** YAML reads escapes only inside double quotes, and no device wants a backslash and an r. */
const unescape = (text: string): string =>
  text.replace(/\\(r|n|x[\da-fA-F]{2})/g, (_, code: string) =>
    code === 'r' ? '\r' : code === 'n' ? '\n' : String.fromCharCode(parseInt(code.slice(1), 16)),
  );

const poll = group(
  'For a device that must be asked',
  {
    command: name('The bytes to send, in which `\\r`, `\\n` and `\\x05` are escapes').map(unescape),
    every: duration('Time between commands', { min: '10ms' }).default('1s'),
  },
  'command',
);

export const serial = defineSource({
  summary: 'Reads a serial port. It waits for a missing device, and opens it again after unplugging.',
  decodes: true,
  options: {
    ...serialOptions,
    settle: duration('The first line after opening is trusted only if it follows this much silence').default('10s'),
    poll: poll.optional(),
  },
  oneOf: ['path', 'usb'],
  async start(options, { decoder }, session) {
    const { scope, net } = session;
    const port = net.serial(...(await openSerial(scope, options)));
    void port.closed.then((error) => session.fail(error ?? new Error('the port closed')));

    const feed = settledFeed(decoder, scope, options.settle);
    port.onData((bytes) => feed.push(bytes));

    if (!options.poll) return;
    const { command, every } = options.poll;
    const bytes = Buffer.from(command, /[^\0-\xff]/.test(command) ? 'utf8' : 'latin1');
    let sending = false;
    const ask = (): void => {
      // Flow control may be holding the last command back.
      if (!sending) port.send(bytes, () => (sending = false));
      sending = true;
    };
    scope.after(QUIET_BEFORE_POLL_MS, () => {
      feed.trustIfSilent();
      ask();
      scope.every(every, ask);
    });
  },
});
