import type { ClientSession, DataType, NodeId, WriteValueOptions } from 'node-opcua';
import type { Values } from '../config/option';
import { boolean, group, list, name } from '../config/types';
import { messageOf } from '../log/printable';
import { intent } from '../net/intent';
import type { Session } from '../net/session';
import { connectClient, inTime } from '../opcua/client';
import { ua } from '../opcua/library';
import { nodeId, resolveNodeName } from '../opcua/node-id';
import { checkClient, clientOptions } from '../opcua/options';
import { stamp, toType } from '../opcua/to-variant';
import { inLots, Tree } from '../opcua/tree';
import type { Reading } from '../reading/reading';
import { defineOutput, type Link, type OutputContext, type Receipt, Unavailable } from './output';

const options = {
  nodes: list(
    'Where each datapoint goes',
    group('A node', {
      asset: name('By default any').optional(),
      datapoint: name('The datapoint'),
      node: nodeId('The variable to write'),
    }),
    { min: 1 },
  ),
  timestamps: boolean("Also writes a reading's time as the source timestamp, which many PLCs refuse").default(false),
  ...clientOptions,
  intent,
};

type Settings = Values<typeof options>;

interface Target {
  readonly text: string;
  readonly asset: string | undefined;
  readonly id: NodeId;
  readonly type: DataType;
}

/** The statuses that blame the value. Any other is the node's or the server's, and the readings wait. */
const REFUSALS = ['BadTypeMismatch', 'BadOutOfRange', 'BadEncodingLimitsExceeded'];

/** One request at a time and no node twice in it, as a server may take a request's writes in any order. */
class WriteLink implements Link {
  readonly batch = 100;
  hasRoom = true;

  constructor(
    private readonly server: ClientSession,
    /** By datapoint. */
    private readonly targets: Map<string, Target[]>,
    private readonly mostWrites: number,
    private readonly settings: Settings,
    private readonly context: OutputContext,
    private readonly session: Session,
  ) {}

  send(readings: readonly Reading[], from: number, most: number, receipt: Receipt): number {
    const writes = new Map<string, WriteValueOptions>();
    let count = 0;
    for (; count < most; count++) {
      let own: [string, WriteValueOptions][];
      try {
        own = this.writesOf(readings[from + count]);
      } catch (error) {
        if (count > 0) break;
        receipt.refuse(messageOf(error));
        return 1;
      }
      if (own.some(([text]) => writes.has(text))) break;
      for (const [text, write] of own) writes.set(text, write);
    }
    if (writes.size === 0) receipt.accept();
    else this.write(writes, receipt).catch((error) => this.session.fail(error));
    return count;
  }

  flush(): void {}

  /** The server has no harmless write. That it answers is the only proof to be had. */
  probe(): Promise<boolean> {
    return this.server.readNamespaceArray().then(() => true);
  }

  private writesOf({ asset, names, values, timestamp }: Reading): [string, WriteValueOptions][] {
    const [sourceTimestamp, sourcePicoseconds] = this.settings.timestamps ? stamp(timestamp) : [];
    return names.flatMap((datapoint, index) =>
      (this.targets.get(datapoint) ?? [])
        .filter((target) => (target.asset ?? asset) === asset && !Number.isNaN(values[index]))
        .map(({ text, id, type }): [string, WriteValueOptions] => {
          const value = { value: toType(values[index], type), sourceTimestamp, sourcePicoseconds };
          return [text, { nodeId: id, attributeId: ua.AttributeIds.Value, value }];
        }),
    );
  }

  private async write(writes: Map<string, WriteValueOptions>, receipt: Receipt): Promise<void> {
    this.hasRoom = false;
    let refusal: string | undefined;
    for (const lot of inLots([...writes], this.mostWrites)) {
      const answered = this.server.write(lot.map(([, write]) => write));
      const statuses = await inTime(this.session.scope, 'writing', this.settings.requestTimeout, answered);
      for (const [index, [text]] of lot.entries()) {
        const status = statuses.at(index)?.name ?? 'no status';
        if (REFUSALS.includes(status)) refusal = `${text} answered ${status}`;
        else if (!status.startsWith('Good')) throw new Unavailable(`${text} answered ${status}`, 0);
      }
    }
    this.hasRoom = true;
    if (refusal === undefined) receipt.accept();
    else receipt.refuse(refusal);
    this.context.answered();
  }
}

export const opcuaWrite = defineOutput({
  summary: 'Writes datapoints into the variables of another OPC UA server.',
  options,
  listens: ({ reverse }) => reverse,
  check: (settings) => checkClient(settings),
  async connect(settings, context, session) {
    const server = await connectClient(settings, session, { intent: { category: 'control', ...settings.intent } });
    const tree = await Tree.open(server);
    const targets = new Map<string, Target[]>();
    for (const { asset, datapoint, node } of settings.nodes) {
      const id = resolveNodeName(node, tree.namespaces);
      if (!id || !(await tree.find(id))?.isVariable) throw new Error(`the server has no variable ${node.text}`);
      const target = { text: node.text, asset, id, type: await server.getBuiltInDataType(id) };
      targets.set(datapoint, [...(targets.get(datapoint) ?? []), target]);
    }
    return new WriteLink(server, targets, tree.limits.write, settings, context, session);
  },
});
