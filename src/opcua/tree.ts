import type { BrowseResult, ClientSession, NodeId, QualifiedName, ReferenceDescription } from 'node-opcua';
import { ua } from './library';

export interface Node {
  readonly id: NodeId;
  readonly name: QualifiedName;
  readonly isVariable: boolean;
  /** By which it was first reached. */
  readonly parent?: Node;
}

/** The most nodes in one request of each kind. */
interface Limits {
  readonly browse: number;
  readonly read: number;
  readonly write: number;
  readonly monitor: number;
}

// Standard nodes, from OPC UA Part 6, annex A.3.
export const OBJECTS = 'i=85';
const LIMIT_NODES = ['i=11710', 'i=11705', 'i=11707', 'i=11714'];
const [HIERARCHICAL, HAS_PROPERTY] = [33, 46];
/** The folders of types, views, aliases and locations, and the server's own diagnostics. They are followed only if asked for by name. */
const NOT_DATA = [86, 87, 2253, 23470, 31915];
/** Objects, variables and views. */
const CLASSES = 1 | 2 | 128;
const OWN_LIMITS = [50, 500, 500, 500];
const MOST_REFERENCES = 1000;
const MOST_NODES = 100_000;

export const inLots = <T>(items: readonly T[], size: number): T[][] =>
  Array.from({ length: Math.ceil(items.length / size) }, (_, index) => items.slice(index * size, (index + 1) * size));

/** Map.groupBy, which Node 20 lacks. */
export function groupBy<T, K>(items: readonly T[], keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

const isStandard = ({ namespace, value }: NodeId, numbers: readonly number[]): boolean =>
  namespace === 0 && numbers.includes(value as number);

/** A server's address space, asked within the limits that the server states. */
export class Tree {
  private constructor(
    private readonly server: ClientSession,
    readonly namespaces: readonly string[],
    readonly limits: Limits,
  ) {}

  static async open(server: ClientSession): Promise<Tree> {
    const value = async (nodeId: string): Promise<unknown> =>
      (await server.read({ nodeId, attributeId: ua.AttributeIds.Value })).value.value;
    const stated: number[] = [];
    // One at a time, as the limit on reading is not known yet.
    for (const [index, id] of LIMIT_NODES.entries())
      stated.push(Math.min(Number(await value(id)) || Infinity, OWN_LIMITS[index]));
    const [browse, read, write, monitor] = stated;
    Object.assign(server, { requestedMaxReferencesPerNode: MOST_REFERENCES });
    return new Tree(server, await server.readNamespaceArray(), { browse, read, write, monitor });
  }

  /** Undefined if there is no such node. */
  async find(id: NodeId): Promise<Node | undefined> {
    const read = async (attributeId: number): Promise<unknown> =>
      (await this.server.read({ nodeId: id, attributeId })).value.value;
    const name = (await read(ua.AttributeIds.BrowseName)) as QualifiedName | null;
    if (!name) return undefined;
    const isVariable = (await read(ua.AttributeIds.NodeClass)) === ua.NodeClass.Variable;
    const [[above]] = await this.references([id], ua.BrowseDirection.Inverse);
    return {
      id,
      name,
      isVariable,
      parent: above && { id: this.idOf(above), name: above.browseName, isVariable: false },
    };
  }

  /** All below `roots`, nearest first, and each once however many ways lead to it. */
  async below(roots: readonly Node[], deepest = Infinity): Promise<Node[]> {
    const seen = new Set(roots.map(({ id }) => id.toString()));
    const all: Node[] = [];
    for (let level = roots, depth = 0; level.length > 0 && depth < deepest; depth++) {
      const start = all.length;
      for (const lot of inLots(level, this.limits.browse)) {
        const found = await this.references(
          lot.map(({ id }) => id),
          ua.BrowseDirection.Forward,
        );
        for (const [index, parent] of lot.entries()) {
          for (const reference of found[index]) {
            const id = this.idOf(reference);
            // A variable's properties, such as its unit, describe it and are no readings.
            const describes = parent.isVariable && isStandard(reference.referenceTypeId, [HAS_PROPERTY]);
            if (describes || reference.nodeId.serverIndex || isStandard(id, NOT_DATA) || seen.has(id.toString()))
              continue;
            seen.add(id.toString());
            all.push({
              id,
              name: reference.browseName,
              isVariable: reference.nodeClass.valueOf() === ua.NodeClass.Variable.valueOf(),
              parent,
            });
          }
        }
        if (all.length > MOST_NODES)
          throw new Error(`there are over ${MOST_NODES} nodes. Name a smaller part of the tree`);
      }
      level = all.slice(start);
    }
    return all;
  }

  private idOf({ nodeId: { identifierType, value, namespace, namespaceUri } }: ReferenceDescription): NodeId {
    return new ua.NodeId(
      identifierType,
      value,
      namespaceUri ? Math.max(0, this.namespaces.indexOf(namespaceUri)) : namespace,
    );
  }

  private async references(ids: NodeId[], browseDirection: number): Promise<ReferenceDescription[][]> {
    const referenceTypeId = ua.makeNodeId(HIERARCHICAL);
    const results = await this.server.browse(
      ids.map((nodeId) => ({
        nodeId,
        browseDirection,
        referenceTypeId,
        includeSubtypes: true,
        nodeClassMask: CLASSES,
        resultMask: 63,
      })),
    );
    const all: ReferenceDescription[][] = [];
    for (const result of results) all.push(await this.complete(result));
    // A server has few continuation points. A node that got none is asked about again, now that they are free.
    for (const [index, { statusCode }] of results.entries()) {
      if (statusCode.name === 'BadNoContinuationPoints' && ids.length > 1)
        [all[index]] = await this.references([ids[index]], browseDirection);
    }
    return all;
  }

  private async complete(first: BrowseResult): Promise<ReferenceDescription[]> {
    const references = [...(first.references ?? [])];
    for (let page = first, pages = 0; page.continuationPoint?.length > 0; references.push(...(page.references ?? []))) {
      if (references.length > MOST_NODES || ++pages > MOST_NODES)
        throw new Error(`a node has over ${MOST_NODES} children`);
      page = await this.server.browseNext(page.continuationPoint, false);
      if (!page.statusCode.isGood()) throw new Error(`browsing broke off with ${page.statusCode.name}`);
    }
    return references;
  }
}
