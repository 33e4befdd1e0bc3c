import type { ClientSession } from 'node-opcua';
import type { Scope } from '../loop/scope';
import type { Value } from '../reading/value';
import { inTime } from './client';
import { ua } from './library';
import { type NodeName, resolveNodeName } from './node-id';
import { toType } from './to-variant';

/** Writes one value in the variable's own type. `lastCheck` may throw just before it is sent. */
export async function writeNode(
  server: ClientSession,
  node: NodeName,
  value: Value,
  lastCheck: () => void,
  scope: Scope,
  timeout: number,
): Promise<void> {
  const nodeId = resolveNodeName(
    node,
    await inTime(scope, 'asking for namespaces', timeout, server.readNamespaceArray()),
  );
  const type =
    nodeId &&
    (await inTime(
      scope,
      'asking for its type',
      timeout,
      server.getBuiltInDataType(nodeId).catch(() => undefined),
    ));
  if (type === undefined) throw new Error(`the server has no variable ${node.text}`);
  const write = { nodeId, attributeId: ua.AttributeIds.Value, value: { value: toType(value, type) } };
  lastCheck();
  const status = await inTime(scope, 'writing', timeout, server.write(write)).catch((cause: Error) => {
    throw new Error(`${cause.message}, so it may have been carried out`, { cause });
  });
  // GoodClamped and its like say that the variable does not hold this value, or not yet.
  if (!status.isGood())
    throw new Error(`the server answered ${status.name}${status.isBad() ? '' : ', so the variable may have changed'}`);
}
