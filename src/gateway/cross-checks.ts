import { ConfigError, type ConfigNode } from '../config/node';
import { childOf, reportAt } from '../config/option';
import { suggest } from '../config/suggest';
import type { Address } from '../net/address';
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

/** Throws if sections that are each valid do not go together. */
export function checkAcrossSections(configuration: Configuration): void {
  ConfigError.collect([() => checkRemote(configuration), () => checkTargets(configuration)]);
}
