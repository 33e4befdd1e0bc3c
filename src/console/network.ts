import { describePacket } from '../capture/text';
import { running } from '../gateway/remote';
import { partLabels, traffic, type TrafficQuery } from '../gateway/traffic';
import { type Command, runningGateway } from './command';
import { formatBytes, formatSeconds, table } from './layout';
import { portOf } from './protocol';

/** Of kept packets, a terminal gets only the last. */
const MOST_PAST = 100;

function parseDump(argument: string): { query: TrafficQuery; hex: boolean } {
  const words = argument.split(/\s+/).filter(Boolean);
  const flag = (word: string): boolean => words.includes(word) && Boolean(words.splice(words.indexOf(word), 1));
  const value = (word: string): string | undefined =>
    words.slice(0, -1).includes(word) ? words.splice(words.indexOf(word), 2)[1] : undefined;
  const [host, port, hex] = [value('host'), portOf(value('port')), flag('hex')];
  const past = (['recent', 'disconnect'] as const).find(flag);
  return { query: { host, port, past, part: words.join(' ') || undefined }, hex };
}

/** The commands that look at connections. */
export const networkCommands: Record<string, Command> = {
  peers: {
    summary: "Each output's upstreams, and how they have done",
    run(service) {
      const peers = runningGateway(service).peers.status();
      if (peers.length === 0) return ['No output has a peer.'];
      const rows = peers.map(({ output, name, state, successes, failures, connectMs, untriedFor }) => [
        ...[output, name, state, successes, failures],
        connectMs === undefined ? '-' : `${Math.round(connectMs)} ms`,
        untriedFor === undefined ? 'never' : formatSeconds(untriedFor),
      ]);
      return table([['OUTPUT', 'PEER', 'STATE', 'OK', 'FAILED', 'TAKES', 'TRIED'], ...rows]);
    },
  },
  uplinks: {
    summary: 'The ways out, their use this month, and what chose them',
    run(service) {
      const uplinks = runningGateway(service).uplinks?.status();
      if (!uplinks) return ["No uplinks are configured, so connections follow the system's routes."];
      const rows = uplinks.map((it) => [
        ...[it.name, it.interface ?? '-', it.state + (it.metered ? ', metered' : '')],
        formatBytes(it.used) + (it.allowance === undefined ? '' : ` of ${formatBytes(it.allowance)}`),
        formatBytes(it.own),
        it.roundTrip === undefined ? '-' : `${Math.ceil(it.roundTrip)} ms`,
      ]);
      return [
        ...table([['UPLINK', 'INTERFACE', 'STATE', 'USED', 'BY US', 'ROUND TRIP'], ...rows]),
        ...uplinks.flatMap(({ name, chosen }) => chosen.map(({ part, reason }) => `${part} chose ${name}: ${reason}`)),
      ];
    },
  },
  remote: {
    summary: 'Our public key, the broker, and who is connected by name',
    async run(service) {
      const endpoint = running.get(service)?.endpoint;
      const { publicKey } = endpoint?.key ?? (await import('../remote/key')).loadKey(service.access.dataDir);
      if (!endpoint) return [`key: ${publicKey}`, 'Remote access is off.'];
      const { health, problem } = endpoint.relay.supervisor;
      const rows = endpoint.status().map(({ peer, instance, path, streams }) => [peer, instance, path, streams]);
      return [
        `key: ${publicKey}`,
        `name: ${service.access.name}@${endpoint.settings.domain}, instance ${endpoint.instance}`,
        `broker: ${problem ?? health}`,
        ...(rows.length > 0 ? table([['PEER', 'INSTANCE', 'PATH', 'STREAMS'], ...rows]) : ['Nobody is connected.']),
      ];
    },
  },
  dump: {
    argument: '[PART]',
    summary: 'Traffic. Also: hex, host HOST, port N, recent, disconnect',
    choices: ({ gateway }) => (gateway ? partLabels(gateway) : []),
    run(service, argument) {
      const { query, hex } = parseDump(argument);
      const source = traffic(runningGateway(service), query);
      if (typeof source !== 'function')
        return source.slice(-MOST_PAST).flatMap((packet) => describePacket(packet, hex));
      return (show) => source((packet) => show(() => describePacket(packet, hex)));
    },
  },
};
