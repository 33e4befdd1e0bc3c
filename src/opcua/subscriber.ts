import type { ClientSession, ClientSubscription, DataValue } from 'node-opcua';
import { messageOf } from '../log/printable';
import { Backoff } from '../loop/backoff';
import type { Session } from '../net/session';
import { Layout } from '../reading/layout';
import { Reading } from '../reading/reading';
import { fromVariant, timeOf } from './from-variant';
import { ua } from './library';
import { Names } from './naming';
import { formatNodeId, type NodeName, resolveNodeName } from './node-id';
import { groupBy, inLots, type Node, OBJECTS, Tree } from './tree';

interface Wanted {
  readonly subscriptions: readonly NodeName[];
  readonly assets: 'variable' | 'parent';
  readonly prefix: string;
  readonly minReportingInterval: number;
  readonly rediscover: number;
}

interface Inbox {
  now(): number;
  emit(readings: Reading[]): void;
  discard(reason: string): void;
}

interface Target {
  readonly asset: string;
  readonly layout: Layout;
}

const MOST_VARIABLES = 20_000;
/** Changes that the server keeps for one variable between two reports. */
const QUEUE = 100;
const [SHORTEST_PUBLISH_MS, LONGEST_PUBLISH_MS] = [100, 1000];
const KEEP_ALIVE_MS = 5000;
const FIRST_SEARCH_MS = 2000;
/** OPC UA Part 4, section 7.39: the server's queue had to drop a value before this one. */
const OVERFLOW = 0x480;
const SEVERITY = 0xc0000000;

/** Turns the changes of a server's variables into readings. */
export class Subscriber {
  private readonly monitored = new Set<string>();
  private readonly assetNames: Names;
  /** By asset, when variables are grouped. */
  private readonly datapointNames = new Map<string, Names>();
  private changes: [Target, DataValue][] = [];
  private lastMissing = '';

  private constructor(
    private readonly server: ClientSession,
    private readonly subscription: ClientSubscription,
    private tree: Tree,
    private readonly wanted: Wanted,
    private readonly inbox: Inbox,
    private readonly session: Session,
  ) {
    this.assetNames = this.newNames();
  }

  /** Rejects if there is nothing to subscribe to. What is missing is looked for again later. */
  static async start(server: ClientSession, wanted: Wanted, inbox: Inbox, session: Session): Promise<void> {
    const interval = Math.min(Math.max(wanted.minReportingInterval, SHORTEST_PUBLISH_MS), LONGEST_PUBLISH_MS);
    const keepAlive = Math.ceil(KEEP_ALIVE_MS / interval);
    const subscription = await server.createSubscription2({
      requestedPublishingInterval: interval,
      requestedMaxKeepAliveCount: keepAlive,
      requestedLifetimeCount: 12 * keepAlive,
      maxNotificationsPerPublish: 2000,
      publishingEnabled: true,
    });
    const ended = (why: string) => () => session.fail(new Error(`the subscription ${why}`));
    subscription.on('terminated', ended('was ended')).on('status_changed', ended('has timed out'));
    subscription.on('error', (error) => session.fail(error)).on('internal_error', (error) => session.fail(error));
    const subscriber = new Subscriber(server, subscription, await Tree.open(server), wanted, inbox, session);
    session.scope.defer(() => subscriber.flush());
    const complete = await subscriber.discover();
    if (subscriber.monitored.size === 0) throw new Error(`the server has no variable under ${subscriber.lastMissing}`);
    subscriber.keepLooking(complete).catch((error) => session.fail(error));
  }

  private async keepLooking(found: boolean): Promise<void> {
    const { scope } = this.session;
    const backoff = new Backoff(FIRST_SEARCH_MS, this.wanted.rediscover);
    for (let complete = found; ; complete = await this.discover()) {
      await scope.sleep(Math.min(complete ? Infinity : backoff.next(), this.wanted.rediscover));
      if (scope.closed) return;
      this.tree = await Tree.open(this.server);
    }
  }

  /** Gives whether everything that is wanted was found. */
  private async discover(): Promise<boolean> {
    const { tree, session } = this;
    const variables = new Map<string, Node>();
    const missing: string[] = [];
    let everything: Node[] | undefined;
    for (const name of this.wanted.subscriptions) {
      if (name.browseName !== undefined)
        everything ??= await tree.below([(await tree.find(ua.coerceNodeId(OBJECTS))) as Node]);
      let roots =
        everything?.filter((it) => it.name.name === name.browseName && it.name.namespaceIndex === name.namespace) ?? [];
      const id = resolveNodeName(name, tree.namespaces);
      if (roots.length === 0 && id) roots = [await tree.find(id)].filter((node) => node !== undefined);
      const found = [...roots, ...(await tree.below(roots.filter((root) => !root.isVariable)))].filter(
        (it) => it.isVariable,
      );
      if (found.length === 0) missing.push(name.text);
      for (const node of found) if (!variables.has(node.id.toString())) variables.set(node.id.toString(), node);
    }
    if (variables.size > MOST_VARIABLES)
      throw new Error(`there are over ${MOST_VARIABLES} variables. Subscribe to less`);
    const fresh = [...variables].flatMap(([key, node]) => (this.monitored.has(key) ? [] : [node]));
    const targets = this.name(fresh);
    for (const lot of inLots(fresh, tree.limits.monitor)) missing.push(...(await this.monitor(lot, targets)));

    const list = missing.slice(0, 5).join(', ') + (missing.length > 5 ? ` and ${missing.length - 5} more` : '');
    if (list !== '' && list !== this.lastMissing && this.monitored.size > 0)
      session.log.warn(`going on without ${list}, and looking again later`);
    if (list !== this.lastMissing || fresh.length > 0) session.log.debug(`monitoring ${this.monitored.size} variables`);
    this.lastMissing = list;
    return missing.length === 0;
  }

  private newNames(): Names {
    return new Names(({ id }) => formatNodeId(id, this.tree.namespaces));
  }

  private name(nodes: readonly Node[]): Map<Node, Target> {
    const { assets, prefix } = this.wanted;
    const ownerOf = (node: Node): Node => (assets === 'parent' ? (node.parent ?? node) : node);
    this.assetNames.add(nodes.map(ownerOf));
    const members = groupBy(nodes, (node) => prefix + this.assetNames.of(ownerOf(node)));
    const targets = new Map<Node, Target>();
    for (const [asset, own] of members) {
      const names = this.datapointNames.get(asset) ?? this.newNames();
      if (assets === 'parent') this.datapointNames.set(asset, names);
      names.add(own);
      for (const node of own) targets.set(node, { asset, layout: Layout.of([names.of(node)]) });
    }
    return targets;
  }

  /** Gives those that the server would not monitor. */
  private async monitor(nodes: Node[], targets: Map<Node, Target>): Promise<string[]> {
    const items = nodes.map(({ id }) => ({ nodeId: id, attributeId: ua.AttributeIds.Value }));
    const parameters = { samplingInterval: this.wanted.minReportingInterval, queueSize: QUEUE, discardOldest: true };
    const group = ua.ClientMonitoredItemGroup.create(this.subscription, items, parameters, ua.TimestampsToReturn.Both);
    const own = nodes.map((node) => targets.get(node) as Target);
    group.on('changed', (_, value, index) => {
      if (this.changes.push([own[index], value]) === 1) this.session.scope.soon(() => this.flush());
    });
    await new Promise((resolve, reject) => {
      group.once('initialized', () => resolve(undefined));
      for (const event of ['err', 'terminated'])
        group.once(event as 'err', (error) => reject(new Error(`cannot monitor: ${messageOf(error)}`)));
    });
    return nodes.flatMap(({ id }, index) => {
      const { statusCode } = group.monitoredItems[index];
      if (statusCode.isGood()) this.monitored.add(id.toString());
      return statusCode.isGood() ? [] : [`${formatNodeId(id, this.tree.namespaces)} (${statusCode.name})`];
    });
  }

  private flush(): void {
    const { inbox } = this;
    const now = inbox.now();
    const readings: Reading[] = [];
    /** Where the reading of each asset and time is, when variables are grouped. */
    const places = new Map<string, number>();
    for (const [{ asset, layout }, change] of this.changes.splice(0)) {
      const [name] = layout.names;
      const { value: code, name: status } = change.statusCode;
      if ((code & OVERFLOW) === OVERFLOW) inbox.discard(`"${asset}" changes faster than the server can report it`);
      try {
        const timestamp = timeOf(change) ?? now;
        const value = fromVariant(change.value);
        const key = this.wanted.assets === 'parent' ? `${timestamp} ${asset}` : undefined;
        let at = key === undefined ? undefined : places.get(key);
        if (at !== undefined && readings[at].get(name) === undefined) readings[at] = readings[at].with(name, value);
        else at = readings.push(new Reading(asset, layout, [value], now, timestamp)) - 1;
        if (key !== undefined) places.set(key, at);
        if (code & SEVERITY) readings[at] = readings[at].with(`${name}.status`, status.split('#')[0]);
      } catch (error) {
        inbox.discard(`a value of "${asset}": ${messageOf(error)}`);
      }
    }
    if (readings.length > 0) inbox.emit(readings);
  }
}
