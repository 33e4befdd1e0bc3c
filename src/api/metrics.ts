import { version } from '../config/version';
import type { Gateway } from '../gateway/gateway';
import type { PartStatus } from '../gateway/status';
import type { FixedKey } from '../stats/counters';
import type { Route } from './route';

type Sample = readonly [labels: Record<string, string>, value: number | boolean | undefined];

/** Prometheus's text format 0.0.4 has only these three escapes, and takes only valid UTF-8. */
const quote = (text: string): string => `"${text.toWellFormed().replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;

function family(name: string, help: string, given: number | boolean | readonly Sample[]): string {
  const samples: readonly Sample[] = typeof given === 'object' ? given : [[{}, given]];
  const byLabels = new Map<string, number>();
  for (const [labels, value] of samples) {
    const text = Object.entries(labels).map(([label, its]) => `${label}=${quote(its)}`);
    const key = text.length > 0 ? `{${text.join()}}` : '';
    // Names that differ only in broken surrogates come out the same, and a repeat would spoil the whole scrape.
    if (value !== undefined) byLabels.set(key, (byLabels.get(key) ?? 0) + Number(value));
  }
  if (byLabels.size === 0) return '';
  const lines = Array.from(byLabels, ([labels, value]) => `${name}${labels} ${value}\n`);
  return `# HELP ${name} ${help}.\n# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n${lines.join('')}`;
}

function metricsOf(gateway: Gateway): string {
  const { name, uptime, sources, outputs, buffer } = gateway.status();
  const { statistics } = gateway;
  const counts = new Map(statistics.overall().map(({ key, value }) => [key, value]));
  const count = (key: FixedKey): number => counts.get(key) ?? 0;
  const each = <P extends { name: string }>(label: string, parts: readonly P[], of: (part: P) => Sample[1]): Sample[] =>
    parts.map((part) => [{ [label]: part.name }, of(part)]);
  const isUp = ({ health }: PartStatus): boolean => health === 'up';
  const assets = statistics.counters.assetNames.map((asset) => ({
    name: asset,
    ...statistics.counters.get('asset', asset),
  }));
  const uplinks = gateway.uplinks?.status() ?? [];
  const { user, system } = process.cpuUsage();
  const families: Parameters<typeof family>[] = [
    ['info', 'The name and version of the gateway', [[{ name, version }, 1]]],
    ['uptime_seconds', 'How long it has run', uptime],
    ['readings_total', 'Readings that entered the buffer', count('READINGS')],
    ['discarded_total', 'Input that a source rejected or the buffer refused', count('DISCARDED')],
    ['purged_total', 'Readings that left the buffer', count('PURGED')],
    ['purged_unsent_total', 'Readings that left the buffer before every output had sent them', count('UNSNPURGED')],
    ['filtered_total', 'Readings that the filters of outputs dropped', count('UNSENT')],
    ['set_aside_total', 'Readings that upstream would never take', count('SETASIDE')],
    ['buffer_up', 'Whether readings can be stored', buffer.problem === undefined],
    ['buffer_readings', 'Readings in the buffer, delivered history included', buffer.readings],
    ['buffer_bytes', 'What the buffer takes on the card', buffer.bytes],
    ['buffer_limit_bytes', 'The most that it may take', buffer.maxSize],
    ['source_up', 'Whether the source works', each('source', sources, isUp)],
    ['source_readings_total', 'Readings from the source', each('source', sources, (it) => it.readings)],
    ['source_silent_seconds', 'Time since its last reading', each('source', sources, (it) => it.silentFor)],
    ['output_up', 'Whether the output works', each('output', outputs, isUp)],
    ['output_readings_total', 'Readings that upstream has confirmed', each('output', outputs, (it) => it.readings)],
    ['output_backlog_readings', 'Readings that it has yet to deliver', each('output', outputs, (it) => it.backlog)],
    ['output_full_in_seconds', 'Time until its backlog fills the buffer', each('output', outputs, (it) => it.fullIn)],
    ['asset_readings_total', 'Readings of the asset', each('asset', assets, (it) => it.value)],
    ['uplink_up', 'Whether the uplink works', each('uplink', uplinks, (it) => it.state === 'up')],
    ['uplink_used_bytes', 'What it has carried this month', each('uplink', uplinks, (it) => it.used)],
    ['uplink_allowance_bytes', 'The most that it may carry', each('uplink', uplinks, (it) => it.allowance)],
  ];
  return [
    ...families.map(([metric, ...rest]) => family(`tidegate_${metric}`, ...rest)),
    family('process_resident_memory_bytes', 'Resident memory', process.memoryUsage.rss()),
    family('process_cpu_seconds_total', 'User and system CPU time', (user + system) / 1e6),
  ].join('');
}

export const metricsRoute: Route = {
  path: '/metrics',
  summary: 'Counters and health, for Prometheus.',
  gives: 'text/plain',
  answer: ({ gateway, stream }) =>
    stream({ 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' })(metricsOf(gateway)),
};
