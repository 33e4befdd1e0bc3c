import type { Service } from '../gateway/service';
import { type PartStatus, type Status, summarise } from '../gateway/status';
import { version } from '../config/version';
import { freeSpace } from '../os/files';
import { valueToJson } from '../reading/json-write';
import type { Reading } from '../reading/reading';
import { formatTime } from '../reading/time';
import { type Command, runningGateway } from './command';
import { formatBytes, formatSeconds, table } from './layout';

const LONGEST_SHOWN = 1000;
const SET_ASIDE_SHOWN = 5;

const cut = (text: string): string => (text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}...` : text);
const timeOfDay = (time: number): string => formatTime(time).slice(11, 23);

/** A table of parts, with what each has to say under its row. */
function partsTable<P extends PartStatus>(
  heads: readonly string[],
  parts: readonly P[],
  last: (part: P) => string | number,
  remark: (part: P) => string | undefined = () => undefined,
): string[] {
  if (parts.length === 0) return [`There is no ${heads[0].toLowerCase()}.`];
  const [head, ...rows] = table([heads, ...parts.map((it) => [it.name, it.type, it.health, it.readings, last(it)])]);
  const remarks = (part: P): string[] =>
    [part.problem, remark(part)].flatMap((text) => (text ? [`  ${cut(text)}`] : []));
  return [head, ...rows.flatMap((row, index) => [row, ...remarks(parts[index])])];
}

const sourcesOf = ({ sources }: Status): string[] =>
  partsTable(
    ['SOURCE', 'TYPE', 'STATE', 'READINGS', 'LATEST'],
    sources,
    ({ silentFor }) => (silentFor === undefined ? 'none since starting' : `${formatSeconds(silentFor)} ago`),
    ({ lastDiscard }) => lastDiscard && `last discard: ${lastDiscard}`,
  );

function forecastOf({ drainsIn, fullIn }: Status['outputs'][number]): string | undefined {
  if (fullIn !== undefined) return `at this rate the buffer is full in ${formatSeconds(fullIn)}`;
  return drainsIn === undefined ? undefined : `at this rate it catches up in ${formatSeconds(drainsIn)}`;
}

const outputsOf = ({ outputs }: Status): string[] =>
  partsTable(['OUTPUT', 'TYPE', 'STATE', 'SENT', 'BACKLOG'], outputs, ({ backlog }) => backlog, forecastOf);

const usage = ({ buffer }: Status): string =>
  `${buffer.readings} readings, ${formatBytes(buffer.bytes)} of ${formatBytes(buffer.maxSize)}`;

function describeBuffer(service: Service): string[] {
  const gateway = runningGateway(service);
  const [status, history] = [gateway.status(), gateway.history()];
  const { dataDir, buffer: limits } = gateway.configuration;
  const oldest = history.read(history.first)?.readings.at(0);
  const [purged, lost, setAside] = ['PURGED', 'UNSNPURGED', 'SETASIDE'].map(
    (key) => gateway.statistics.list([key])[0].value,
  );
  const lines = table([
    ['state', status.buffer.problem ?? 'storing'],
    ['holds', usage(status)],
    ['oldest', oldest ? formatTime(oldest.arrived) : 'none'],
    ['folder', dataDir],
    ['card', status.buffer.problem ?? `${formatBytes(freeSpace(dataDir))} free`],
    ['when full', limits.whenFull],
    ['purged', `${purged}, of which ${lost} unsent`],
    ['set aside', setAside],
  ]);
  let shown = 0;
  for (const { id, output, reason } of gateway.setAside()) {
    if (shown++ === SET_ASIDE_SHOWN) break;
    lines.push(`  reading ${id} for ${output}: ${reason}`);
  }
  return lines;
}

const describeReading = ({ timestamp, asset, names, values }: Reading): string =>
  cut(`${timeOfDay(timestamp)} ${asset} ${names.map((name, at) => `${name}=${valueToJson(values[at])}`).join(' ')}`);

/** The commands that look at readings on their way. */
export const pipelineCommands: Record<string, Command> = {
  status: {
    summary: 'The health of everything',
    run(service) {
      const status = runningGateway(service).status();
      const refused = service.problem?.split('\n').map((line) => `  ${line}`);
      return [
        `${status.name}: Tidegate ${version}, up ${formatSeconds(status.uptime)}, ${formatBytes(process.memoryUsage.rss())} of memory`,
        summarise(status),
        `buffer: ${usage(status)}`,
        ...(refused ? ['The last reload was refused:', ...refused] : []),
        '',
        ...sourcesOf(status),
        '',
        ...outputsOf(status),
      ];
    },
  },
  sources: {
    summary: 'Each source, and why it is down or discards',
    run: (service) => sourcesOf(runningGateway(service).status()),
  },
  outputs: {
    summary: 'Each output, its backlog, and why it is down',
    run: (service) => outputsOf(runningGateway(service).status()),
  },
  watch: {
    argument: '[ASSET]',
    summary: 'Readings as they come, with their time in UTC',
    choices: ({ gateway }) => gateway?.statistics.counters.assetNames ?? [],
    run(service, asset) {
      const { live } = runningGateway(service);
      return (show) =>
        live.watch((readings) => {
          for (const reading of readings) if (!asset || reading.asset === asset) show(() => describeReading(reading));
        });
    },
  },
  statistics: {
    argument: '[TEXT]',
    summary: 'The counters, or those with TEXT in their key',
    run(service, text) {
      const all = runningGateway(service).statistics.list();
      const found = all.filter(({ key }) => key.toLowerCase().includes(text.toLowerCase()));
      return found.length > 0 ? table(found.map(({ key, value }) => [key, value])) : [`No key has "${text}" in it.`];
    },
  },
  buffer: { summary: 'What the buffer holds, has purged and has set aside', run: describeBuffer },
};
