import { ConfigError } from '../config/node';
import { countParts } from '../gateway/configuration';
import type { Editor } from '../gateway/editor';
import type { Service } from '../gateway/service';
import { HttpError } from '../http/server';
import { messageOf } from '../log/printable';
import { errorCode, fileProblem } from '../os/libc';
import { valueToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { formatTime } from '../reading/time';
import type { Call, Route } from './route';
import { arrayOf, BOOLEAN, described, object, TEXT } from './schema';

const LONGEST_SHOWN = 2000;

/** Makes an answer out of work with the editor, and gives its failures their statuses. */
const editing =
  (work: (editor: Editor, call: Call, service: Service) => unknown): Route['answer'] =>
  async (call) => {
    const { gateway, service } = call;
    const { file } = gateway.configuration;
    if (!service || !file)
      throw new HttpError(409, 'this gateway gets its configuration from the program that it is in');
    const { Editor, Conflict } = await import('../gateway/editor');
    try {
      return await work(new Editor(gateway, file), call, service);
    } catch (error) {
      if (error instanceof ConfigError || error instanceof Conflict)
        throw new HttpError(error instanceof Conflict ? 409 : 400, error.message);
      const code = errorCode(error) ?? '';
      throw /^E[A-Z]+$/.test(code)
        ? new HttpError(507, `it could not be saved, and nothing has changed: ${fileProblem(error)}`)
        : error;
    }
  };

async function save(editor: Editor, { body, gateway }: Call, service: Service): Promise<unknown> {
  const saved = await editor.save(body.text as string, body.version as string);
  gateway.runtime.logs.always('api', `a new configuration was saved in ${saved.savedIn}`);
  const reloading = service.reload();
  // Closing the API waits for this answer. A failure is in the log.
  if (saved.restartsApi) reloading.catch(() => {});
  else
    await reloading.catch((error: unknown) => {
      throw new HttpError(500, `it was saved, but the old one is still running: ${messageOf(error)}`);
    });
  return saved;
}

const shown = ({ asset, timestamp, names, values }: Reading): object => ({
  asset,
  timestamp: formatTime(timestamp),
  datapoints: names
    .map((name, at) => `${name}=${valueToJson(values[at])}`)
    .join(' ')
    .slice(0, LONGEST_SHOWN),
});

const SHOWN = arrayOf(object({ asset: TEXT, timestamp: TEXT, datapoints: TEXT }));

const routes: Route[] = [
  {
    path: '/tidegate/configuration',
    summary: 'The text of the running configuration, with stand-ins for its secrets.',
    gives: object({
      text: TEXT,
      version: TEXT,
      file: TEXT,
      'editedIn?': described('Where changes are kept, if the file cannot be written', TEXT),
    }),
    answer: editing(({ text, version }, { gateway }, { file }) => {
      return { text, version, file, editedIn: gateway.configuration.file?.editedIn };
    }),
  },
  {
    method: 'PUT',
    path: '/tidegate/configuration',
    summary: 'Checks an edited text, saves it and reloads.',
    body: object({ text: TEXT, version: described('As it came with the text', TEXT) }),
    gives: object({
      savedIn: TEXT,
      restartsApi: described('The API is about to restart, and end every login', BOOLEAN),
    }),
    answer: editing(save),
  },
  {
    method: 'POST',
    path: '/tidegate/configuration/check',
    summary: 'Checks an edited text. A 400 lists the mistakes.',
    body: object({ text: TEXT }),
    gives: object({ message: TEXT }),
    answer: editing(async (editor, { body }) => ({
      message: `It is valid: ${countParts(await editor.check(body.text as string))}.`,
    })),
  },
  {
    method: 'POST',
    path: '/tidegate/configuration/preview',
    summary: "Runs a part's latest readings through its filters as edited. Nothing is stored or sent.",
    body: object({ text: TEXT, part: described('Such as sources.meter', TEXT) }),
    gives: object({ before: SHOWN, after: SHOWN, losses: arrayOf(TEXT) }),
    answer: editing(async (editor, { body }) => {
      const { before, after, losses } = await editor.preview(body.text as string, body.part as string);
      return { before: before.map(shown), after: after.map(shown), losses };
    }),
  },
  {
    method: 'POST',
    path: '/tidegate/configuration/reload',
    summary: 'Uses the file as it is now.',
    gives: object({ message: TEXT }),
    answer: editing(async (_, { scope }, service) => {
      // If the API itself has changed, the reload waits for this answer, and first closes this connection's scope.
      await Promise.race([service.reload(), new Promise<void>((resolve) => scope.defer(resolve))]).catch(() => {
        throw new HttpError(
          400,
          'the file was not used, and the old configuration is still running. The log has the cause',
        );
      });
      return { message: `Reloaded ${service.file}.` };
    }),
  },
];

export const configurationRoutes: Route[] = routes.map((route) => ({ ...route, access: 'login' }));
