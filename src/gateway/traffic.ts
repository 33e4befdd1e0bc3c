import { type Packet, record } from '../capture/recorder';
import { isPart, type Selection, selector } from '../capture/selection';
import { suggest } from '../config/suggest';
import type { Cancel } from '../loop/scope';
import type { Gateway } from './gateway';

export interface TrafficQuery extends Selection {
  /** From the ring, in place of what happens from now on. */
  readonly past?: 'recent' | 'disconnect';
}

export function partLabels({ configuration: { sources, outputs, remote, writeBack } }: Gateway): string[] {
  return [
    'api',
    ...(remote ? ['remote'] : []),
    ...(writeBack ? ['writeBack'] : []),
    ...sources.map(({ name }) => `sources.${name}`),
    ...outputs.map(({ name }) => `outputs.${name}`),
  ];
}

/** The packets that were kept, or a way to follow those to come. Throws for a query that can give nothing. */
export function traffic(
  gateway: Gateway,
  query: TrafficQuery,
): readonly Packet[] | ((take: (packet: Packet) => void) => Cancel) {
  const { tap, scope } = gateway.runtime;
  const { part, past } = query;
  const labels = partLabels(gateway);
  if (part !== undefined && !labels.some((label) => isPart(label, part))) {
    const names = labels.map((label) => (part.includes('.') ? label : label.slice(label.indexOf('.') + 1)));
    throw new Error(`There is no part "${part}". ${suggest(part, names)}`);
  }
  const wanted = selector(query);
  if (!past) return (take) => record(tap, scope.clock, wanted, take);
  const { ring } = gateway;
  if (!ring) throw new Error('No traffic is being kept. Add "dump: { keep: 1MB }" to the configuration, and reload.');
  if (past === 'disconnect' && ring.beforeDisconnect.length === 0) throw new Error('No connection has been lost yet.');
  return (past === 'recent' ? ring.recent : ring.beforeDisconnect).filter(({ channel }) => wanted(channel));
}
