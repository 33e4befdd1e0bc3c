import type { AddressSpace, INamespace, UAObject, UAVariable } from 'node-opcua';
import type { Logger } from '../log/logger';
import { Layout } from '../reading/layout';
import { Reading } from '../reading/reading';
import { detach, weigh } from '../reading/value';
import type { Continuation, HistoryReader } from './history-read';
import { ua } from './library';
import { READINGS_NAMESPACE } from './options';
import { toDataValue, type Typed } from './to-variant';

/** The variables' ids have a namespace of their own, so that none can equal an asset's, whatever their names. */
const VARIABLES_NAMESPACE = 'urn:tidegate:datapoints';
const LONGEST_NAME = 512;
const HEAVIEST_VALUES = 16 * 1024 * 1024;
/** OPC UA Part 3, section 5.6.2. */
const [ANY_RANK, SCALAR] = [-2, -1];

interface Slot {
  readonly node: UAVariable;
  readonly asset: string;
  readonly layout: Layout;
  /** Its last value, as a reading of that datapoint alone. */
  last?: Reading;
  weight: number;
}

const rankOf = ({ arrayType }: Typed): number =>
  arrayType === ua.VariantArrayType.Scalar ? SCALAR : (arrayType as number);

/** An object for each asset, with a variable for each of its datapoints. */
export class Assets {
  /** Whether a value has come since this was last cleared. */
  changed = false;
  private readonly objects = new Map<string, { node: UAObject; slots: Map<string, Slot> }>();
  private readonly objectSpace: INamespace;
  private readonly variableSpace: INamespace;
  private count = 0;
  private weight = 0;

  constructor(
    private readonly space: AddressSpace,
    private readonly history: HistoryReader,
    private readonly mostVariables: number,
    private readonly log: Logger,
  ) {
    this.objectSpace = space.registerNamespace(READINGS_NAMESPACE);
    this.variableSpace = space.registerNamespace(VARIABLES_NAMESPACE);
  }

  /** Gives how many of them it had room for. */
  update(readings: readonly Reading[]): number {
    const due = new Map<Slot, [Reading, number]>();
    let used = 0;
    for (const reading of readings) {
      let shown = false;
      for (let index = 0; index < reading.values.length; index++) {
        const slot = this.objects.get(reading.asset)?.slots.get(reading.names[index]) ?? this.add(reading, index);
        if (!slot) continue;
        shown = true;
        // Only a client that has asked for every change can tell a burst from its last value.
        if (slot.node.listenerCount('value_changed') > 0) this.set(slot, reading, index);
        else due.set(slot, [reading, index]);
      }
      used += Number(shown);
    }
    for (const [slot, [reading, index]] of due) this.set(slot, reading, index);
    return used;
  }

  lastValues(): Reading[] {
    return [...this.objects.values()].flatMap(({ slots }) => [...slots.values()].flatMap(({ last }) => last ?? []));
  }

  private set(slot: Slot, { values, arrived, timestamp }: Reading, index: number): void {
    const { node } = slot;
    const weight = weigh(values[index]);
    if (this.weight + weight - slot.weight > HEAVIEST_VALUES)
      return this.log.warn(`a value of "${slot.asset}" is too large to show`);
    [this.weight, slot.weight, this.changed] = [this.weight + weight - slot.weight, weight, true];
    const value = typeof values[index] === 'string' ? detach(values[index]) : values[index];
    slot.last = new Reading(slot.asset, slot.layout, [value], arrived, timestamp);
    const dataValue = toDataValue(value, timestamp, arrived);
    // A datapoint that changes its type keeps its node, which from then on may hold anything.
    if (node.dataType.value !== dataValue.value.dataType || node.valueRank !== rankOf(dataValue.value)) {
      if (Number.isNaN(value)) dataValue.value = { dataType: ua.DataType.Null };
      else if (node.valueRank !== ANY_RANK)
        Object.assign(node, {
          dataType: ua.makeNodeId(ua.DataType.Variant),
          valueRank: ANY_RANK,
          arrayDimensions: null,
          _basicDataType: undefined,
        });
    }
    // The public way would stamp it with the time now, and knows no picoseconds.
    (node as unknown as { _internal_set_dataValue(value: unknown): void })._internal_set_dataValue(
      new ua.DataValue(dataValue),
    );
  }

  private add(reading: Reading, index: number): Slot | undefined {
    const full = this.count >= this.mostVariables;
    if (full || Math.max(reading.asset.length, reading.names[index].length) > LONGEST_NAME) {
      this.log.warn(`"${reading.asset}" is not shown whole: ${full ? 'raise "maxVariables"' : 'a name is too long'}`);
      return undefined;
    }
    const [asset, datapoint] = [detach(reading.asset), detach(reading.names[index])];
    const named = (space: INamespace, id: string, name: string) =>
      ({
        nodeId: new ua.NodeId(ua.NodeIdType.STRING, id, space.index),
        browseName: new ua.QualifiedName({ name, namespaceIndex: this.objectSpace.index }),
        displayName: { text: name },
      }) as const;
    let object = this.objects.get(asset);
    if (!object) {
      const node = this.objectSpace.addObject({
        ...named(this.objectSpace, asset, asset),
        organizedBy: this.space.rootFolder.objects,
      });
      this.objects.set(asset, (object = { node, slots: new Map() }));
    }
    const { value } = toDataValue(reading.values[index], 0, 0);
    const access = 'CurrentRead | HistoryRead';
    const node = this.variableSpace.addVariable({
      ...named(this.variableSpace, `${asset.replace(/[/%]/g, encodeURIComponent)}/${datapoint}`, datapoint),
      dataType: value.dataType,
      valueRank: rankOf(value),
      accessLevel: access,
      userAccessLevel: access,
      historizing: true,
      minimumSamplingInterval: 0,
    });
    object.node.addReference({ referenceType: 'HasComponent', nodeId: node });
    const historyRead = (
      _context: unknown,
      details: unknown,
      _range: unknown,
      _encoding: unknown,
      continuation: Continuation,
    ): unknown => this.history.read(asset, datapoint, details, continuation);
    const slot = { node: Object.assign(node, { historyRead }), asset, layout: Layout.of([datapoint]), weight: 0 };
    object.slots.set(datapoint, slot);
    this.count++;
    return slot;
  }
}
