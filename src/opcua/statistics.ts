import type { AddressSpace, UAVariable } from 'node-opcua';
import type { Scope } from '../loop/scope';
import { ua } from './library';
import { toVariant } from './to-variant';

const NAMESPACE = 'urn:tidegate:gateway';
const REFRESH_MS = 1000;

/** An object `s=Statistics`, with a variable for each figure. */
export function showStatistics(
  space: AddressSpace,
  figures: () => Iterable<readonly [string, number | string]>,
  scope: Scope,
): void {
  const own = space.registerNamespace(NAMESPACE);
  const named = (id: string, name: string) =>
    ({
      nodeId: new ua.NodeId(ua.NodeIdType.STRING, id, own.index),
      browseName: new ua.QualifiedName({ name, namespaceIndex: own.index }),
    }) as const;
  const object = own.addObject({ ...named('Statistics', 'Statistics'), organizedBy: space.rootFolder.objects });
  const shown = new Map<string, { node: UAVariable; value?: number | string }>();
  const refresh = (): void => {
    for (const [key, value] of figures()) {
      const variant = toVariant(typeof value === 'number' ? BigInt(value) : value);
      let entry = shown.get(key);
      if (!entry) {
        const access = {
          accessLevel: 'CurrentRead',
          userAccessLevel: 'CurrentRead',
          minimumSamplingInterval: REFRESH_MS,
        };
        const node = own.addVariable({
          ...named(`Statistics/${key}`, key),
          componentOf: object,
          dataType: variant.dataType,
          ...access,
        });
        shown.set(key, (entry = { node }));
      }
      if (entry.value !== value) entry.node.setValueFromSource(variant);
      entry.value = value;
    }
  };
  refresh();
  scope.every(REFRESH_MS, refresh);
}
