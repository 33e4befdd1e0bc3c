import { join } from 'node:path';
import { lastId, positionAfter, spans } from '../buffer/history';
import { messageOf } from '../log/printable';
import type { Session } from '../net/session';
import { Assets } from '../opcua/assets';
import { HistoryReader } from '../opcua/history-read';
import { loadLastValues, saveLastValues } from '../opcua/last-values';
import { checkIdentity } from '../opcua/options';
import { prepareServer, serverOptions } from '../opcua/server';
import { showStatistics } from '../opcua/statistics';
import type { LiveContext, LiveOutput } from './output';

const SAVE_MS = 600_000;
/** How far back a start looks for last values that were not saved. */
const MOST_REPLAYED = 1_000_000;

/** Brings the variables up to the present, from the saved values and the buffer. Nothing is missed once it resolves. */
async function restore(assets: Assets, file: string, context: LiveContext, { scope }: Session): Promise<void> {
  const saved = loadLastValues(file);
  for (const reading of saved?.readings ?? []) {
    assets.update([reading]);
    await scope.yield();
  }
  let position = Math.max(positionAfter(context.history(), saved?.id ?? 0), context.history().head - MOST_REPLAYED);
  // Sources go on meanwhile. If they are too fast to catch up with, their next readings will put that right.
  for (let round = 0; round < 5 && position < context.history().head; round++) {
    const history = context.history();
    const filter = context.newFilter();
    for await (const { readings } of spans(history, position, history.head, scope)) assets.update(filter(readings));
    position = history.head;
  }
}

export const opcua: LiveOutput<typeof serverOptions> = {
  summary: 'An OPC UA server that shows the last value of each datapoint, and serves its history from the buffer.',
  options: serverOptions,
  servesHistory: true,
  listens: ({ listen }) => listen,
  check(settings) {
    if ((settings.username === undefined) !== (settings.password === undefined))
      throw new Error('"username" and "password" go together: give both.');
    checkIdentity(settings);
  },
  async follow(settings, session, context) {
    const { scope, log, dataDir } = session;
    if (!settings.anonymous && settings.username === undefined)
      log.warn('no client can log in. Set "username" and "password", or "anonymous: true"');
    const server = await prepareServer(settings, session);
    const reader = new HistoryReader(context, scope);
    const assets = new Assets(server.space, reader, settings.maxVariables, log);
    showStatistics(server.space, () => context.figures(), scope);

    const file = join(dataDir, 'last-values', encodeURIComponent(context.name));
    const save = (): void => {
      try {
        if (assets.changed) saveLastValues(file, { id: lastId(context.history()), readings: assets.lastValues() });
        assets.changed = false;
      } catch (error) {
        log.warn(`cannot save the last values: ${messageOf(error)}`);
      }
    };
    await restore(assets, file, context, session);
    context.follow((readings) => assets.update(readings));
    save();
    scope.every(SAVE_MS, save);
    scope.defer(save);
    await server.open();
  },
};
