import { isIPv4 } from 'node:net';
import { ConfigError, type ConfigNode } from '../config/node';
import { childOf, reportAt } from '../config/option';
import { suggest } from '../config/suggest';
import { type Address, formatAddress, type HostPort } from '../net/address';
import { checkName } from '../remote/name';
import type { Configuration } from './configuration';

/** Where the API or the first OPC UA server listens, if there is one. */
export function builtInAddress({ api, outputs }: Configuration, service: 'api' | 'opcua'): Address | undefined {
  if (service === 'api') return api.enabled ? api.listen : undefined;
  return outputs.find(({ type, enabled }) => enabled && type === 'opcua')?.options.listen as Address | undefined;
}

function checkRemote(configuration: Configuration): void {
  const { remote, root, name } = configuration;
  if (!remote) return;
  reportAt(childOf(root, 'name'), () => checkName(name));
  const services = childOf(childOf(root, 'remote'), 'services');
  for (const [service, { to }] of remote.services) {
    if ((to === 'api' || to === 'opcua') && !builtInAddress(configuration, to))
      throw ConfigError.at(
        childOf(services, service),
        to === 'api' ? 'the API is switched off.' : 'there is no opcua output.',
      );
  }
}

function checkTargets({ writeBack, sources, root }: Configuration): void {
  const targets: ConfigNode = childOf(childOf(root, 'writeBack'), 'targets');
  const writable = sources.filter(({ plugin }) => plugin.checkPlace !== undefined);
  for (const [name, target] of writeBack?.targets ?? []) {
    reportAt(childOf(targets, name), () => {
      if (target.source === undefined) return;
      const source = writable.find((each) => each.name === target.source);
      if (!source)
        throw new Error(
          `"${target.source}" is no modbus or opcua source. ${suggest(
            target.source,
            writable.map((each) => each.name),
          )}`,
        );
      source.plugin.checkPlace?.(source.options, target, target.kind);
    });
  }
}

function clash(a: Address, b: Address): boolean {
  if ('path' in a || 'path' in b) return formatAddress(a) === formatAddress(b);
  const covers = ({ host }: HostPort, other: HostPort): boolean =>
    host === other.host || host === '::' || (host === '0.0.0.0' && isIPv4(other.host));
  return a.port === b.port && a.port !== 0 && (covers(a, b) || covers(b, a));
}

function checkListeners({ api, sources, outputs, root }: Configuration): void {
  const taken: [string, Address][] = api.enabled ? [['the API', api.listen]] : [];
  for (const [kind, parts] of Object.entries({ sources, outputs })) {
    for (const part of parts) {
      const address = part.enabled ? part.plugin.listens?.(part.options) : undefined;
      if (!address) continue;
      const [other] = taken.find(([, its]) => clash(address, its)) ?? [];
      if (other !== undefined) {
        const problem = `${other} listens on ${formatAddress(address)} too. Give one of them another port.`;
        throw ConfigError.at(childOf(childOf(root, kind), part.name), problem);
      }
      taken.push([`${kind}.${part.name}`, address]);
    }
  }
}

/** Throws if sections that are each valid do not go together. */
export function checkAcrossSections(configuration: Configuration): void {
  ConfigError.collect([
    () => checkRemote(configuration),
    () => checkTargets(configuration),
    () => checkListeners(configuration),
  ]);
}
