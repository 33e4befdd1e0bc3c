import type { Packet } from '../capture/recorder';
import { exportReadings, TooWide } from '../gateway/export';
import { HttpError } from '../http/server';
import { messageOf } from '../log/printable';
import { choiceParameter, timeParameter, wholeParameter } from './query';
import type { Call, Route } from './route';
import { arrayOf, described, TEXT, WHOLE, words } from './schema';

const [USUAL_SECONDS, MOST_SECONDS] = [10, 45];
/** A capture is held until it ends, as sending it sooner would make more traffic to capture. */
const MOST_HELD = 8 * 1024 * 1024;
const PACKET_OVERHEAD = 300;

const attachment = (type: string, name: string): Record<string, string> => ({
  'Content-Type': type,
  'Content-Disposition': `attachment; filename="${name}"`,
});

async function download({ gateway, index, query, scope, stream }: Call): Promise<void> {
  const format = choiceParameter(query, 'format', ['csv', 'jsonl']);
  const [from, to] = [timeParameter(query, 'from'), timeParameter(query, 'to')];
  const assets = query.has('asset') ? query.getAll('asset') : undefined;
  const type = format === 'csv' ? 'text/csv' : 'application/jsonl';
  const write = stream(attachment(`${type}; charset=utf-8`, `readings.${format}`));
  const { leads } = await index.find(assets?.length === 1 ? assets[0] : undefined, from ?? -Infinity, to ?? Infinity);
  const history = { ...gateway.history(), first: leads.at(0)?.from ?? 0, head: leads.at(-1)?.to ?? 0 };
  const sink = { write, progress: () => void write('').catch(() => {}) };
  try {
    await exportReadings(history, { format, assets, from, to }, sink, scope);
  } catch (error) {
    throw error instanceof TooWide ? new HttpError(400, error.message) : error;
  }
}

async function capture({ gateway, query, scope, stream }: Call): Promise<void> {
  const [{ traffic }, { Synthesis }] = await Promise.all([
    import('../gateway/traffic'),
    import('../capture/synthesis'),
  ]);
  const seconds = wholeParameter(query, 'seconds', 'seconds must be a whole number') || USUAL_SECONDS;
  if (seconds > MOST_SECONDS) throw new HttpError(400, `seconds can be at most ${MOST_SECONDS}`);
  const past = query.get('past') ? choiceParameter(query, 'past', ['recent', 'disconnect']) : undefined;
  const port = wholeParameter(query, 'port', 'port must be a whole number');
  const [part, host] = ['part', 'host'].map((name) => query.get(name) || undefined);
  let source: ReturnType<typeof traffic>;
  try {
    source = traffic(gateway, { part, host, port, past });
  } catch (error) {
    throw new HttpError(400, messageOf(error));
  }
  if (typeof source === 'function') {
    const [packets, recording] = [[] as Packet[], scope.child()];
    let held = 0;
    recording.defer(
      source((packet) => {
        if ((held += PACKET_OVERHEAD + ('bytes' in packet ? packet.bytes.length : 0)) > MOST_HELD)
          void recording.close();
        else packets.push(packet);
      }),
    );
    await recording.sleep(seconds * 1000);
    await recording.close();
    source = packets;
  }
  const [file, write] = [new Synthesis(), stream(attachment('application/x-pcapng', 'tidegate.pcapng'))];
  for (const [at, packet] of source.entries()) {
    file.add(packet, 0);
    if (at % 16 === 15) await write(file.take()).then(() => scope.yield());
  }
  await write(file.take());
}

export const downloadRoutes: Route[] = [
  {
    path: '/tidegate/export',
    summary: 'The readings in the buffer, in order of arrival.',
    heavy: true,
    query: {
      format: described('By default csv', words('csv', 'jsonl')),
      asset: described('By default all', arrayOf(TEXT)),
      from: described('Readings measured from this ISO 8601 time', TEXT),
      to: described('To before this one', TEXT),
    },
    gives: 'text/csv',
    answer: download,
  },
  {
    path: '/tidegate/capture',
    summary: 'Traffic for Wireshark, with its secrets masked.',
    access: 'login',
    heavy: true,
    query: {
      seconds: described(`How long to record: by default ${USUAL_SECONDS}, at most ${MOST_SECONDS}`, WHOLE),
      past: described('In place of that, from what dump.keep holds', words('recent', 'disconnect')),
      part: described('Such as outputs.cloud', TEXT),
      host: described('An address, a range or a name', TEXT),
      port: described('At either end', WHOLE),
    },
    gives: 'application/x-pcapng',
    answer: capture,
  },
];
