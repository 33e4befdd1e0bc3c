import type { Scope } from '../../loop/scope';
import type { MqttConnection } from '../../mqtt/connection';
import type { Reading } from '../../reading/reading';
import type { Link, OutputContext, Receipt } from '../output';
import type { Device, Devices } from './devices';
import { encodeMetric, encodePayload, REBIRTH } from './payload';

export interface EdgeNode {
  topic(verb: string, device?: string): string;
  /** The metric that ties this connection's births to its will. */
  readonly bdSeq: Buffer;
  readonly devices: Devices;
  readonly batch: number;
  readonly window: number;
  readonly staleAfter: number | undefined;
}

const MOST_UNPROVED_BYTES = 1024 * 1024;
const LARGEST_BATCH_BYTES = 256 * 1024;
/** A reading that has waited this long in the gateway is history, even if it came after the connection was made. */
const LIVE_MS = 10_000;
const TICK_MS = 1000;
const READINGS_LOOKED_AHEAD = 1000;

/** An edge node's session. Its messages go at QoS 0, so they count as delivered when a later ping has been answered. */
export class SparkplugLink implements Link {
  readonly batch: number;
  private seq = 0;
  /** Sent since the last ping, and before it. */
  private unproved = { receipts: [] as Receipt[], bytes: 0 };
  private proving: typeof this.unproved | undefined;
  private rebirthDue = false;
  /** Ticks for which there has been no backlog, since history was last sent. */
  private caughtUp = Infinity;
  /** The last reading that was sent was history. */
  private replaying = false;
  private readonly backlogEnd: number;

  constructor(
    private readonly connection: MqttConnection,
    private readonly node: EdgeNode,
    private readonly context: OutputContext,
    private readonly scope: Scope,
  ) {
    this.batch = node.batch;
    this.backlogEnd = context.newestId();
    this.birth();
    this.flush();
    scope.every(TICK_MS, () => this.tick());
  }

  get hasRoom(): boolean {
    const { unproved, proving, node } = this;
    const count = unproved.receipts.length + (proving?.receipts.length ?? 0);
    return !this.rebirthDue && count < node.window && unproved.bytes + (proving?.bytes ?? 0) < MOST_UNPROVED_BYTES;
  }

  /** It waits for the ping that is out, so a flood of requests goes no faster than the link. */
  askRebirth(): void {
    this.rebirthDue = true;
    this.flush();
  }

  send(readings: readonly Reading[], from: number, most: number, receipt: Receipt): number {
    const { devices } = this.node;
    if (devices.overflowing) {
      devices.clear();
      this.birth();
    }
    const first = readings[from];
    const device = devices.of(first.asset);
    const changed = !devices.covers(device, first);
    if (changed) {
      devices.declare(device, first, true);
      // One birth may as well serve the metrics that are about to come.
      for (const next of readings.slice(from + 1, from + READINGS_LOOKED_AHEAD))
        if (next.asset === first.asset && !devices.overflowing) devices.declare(device, next, false);
    }

    const topic = this.node.topic('DDATA', device.id);
    const room = this.connection.largestPacket - Buffer.byteLength(topic) - 32;
    const metrics: Buffer[] = [];
    let [count, bytes] = [0, 0];
    for (; count < most && bytes < LARGEST_BATCH_BYTES; count++) {
      const reading = readings[from + count];
      const follows =
        count === 0 || (reading.asset === first.asset && reading.timestamp >= readings[from + count - 1].timestamp);
      if (!follows || !devices.covers(device, reading)) break;
      const own = this.metricsOf(device, reading);
      if ((bytes += own.reduce((sum, { length }) => sum + length, 0)) > room) break;
      for (const metric of own) metrics.push(metric);
    }

    // A birth has the current values, which those of a backlog are not.
    if (count > 0 && !this.isHistory(first)) devices.update(device, first, false);
    [device.dead, device.seenAt] = [false, this.scope.clock.monotonic()];
    if (changed && device.born) this.birth();
    else if (!device.born) this.birthOf(device);
    if (count === 0 || !device.born) {
      receipt.refuse(
        `it or its device's birth is over the broker's limit of ${this.connection.largestPacket} bytes`,
        true,
      );
      return 1;
    }
    for (const reading of readings.slice(from, from + count)) devices.update(device, reading, this.isHistory(reading));
    this.replaying = this.isHistory(first);
    if (this.replaying) this.caughtUp = 0;
    this.publish(topic, metrics);
    this.unproved.receipts.push(receipt);
    return count;
  }

  flush(): void {
    if (this.rebirthDue && !this.proving) this.birth();
    this.connection.publisher.flush();
    if (this.proving || this.unproved.bytes === 0) return;
    const { receipts } = (this.proving = this.unproved);
    this.unproved = { receipts: [], bytes: 0 };
    void this.connection.ping().then(() => {
      if (this.scope.closed) return;
      this.proving = undefined;
      for (const receipt of receipts) receipt.accept();
      if (this.rebirthDue) this.birth();
      this.context.answered();
      this.flush();
    });
  }

  probe(): Promise<boolean> {
    return this.connection.ping().then(() => false);
  }

  private isHistory({ id, arrived }: Reading): boolean {
    return id <= this.backlogEnd || this.scope.clock.wall() - arrived > LIVE_MS * 1e3;
  }

  private metricsOf({ metrics }: Device, reading: Reading): Buffer[] {
    const { names, values, timestamp } = reading;
    const historical = this.isHistory(reading);
    return names.map((name, index) =>
      encodeMetric({ name, type: metrics.get(name)?.type ?? 'Double', value: values[index], timestamp, historical }),
    );
  }

  /** Gives false, and sends nothing, if the broker would not take so much. */
  private publish(topic: string, metrics: readonly Buffer[]): boolean {
    const { publisher, largestPacket } = this.connection;
    const [name, payload] = [Buffer.from(topic), encodePayload(this.scope.clock.wall(), metrics, this.seq)];
    if (publisher.sizeOf(name, payload.length) > largestPacket) return false;
    publisher.publish(name, payload, false);
    this.unproved.bytes += payload.length;
    this.seq = (this.seq + 1) % 256;
    return true;
  }

  private birth(): void {
    const { node } = this;
    [this.seq, this.rebirthDue] = [0, false];
    const rebirth = encodeMetric({ name: REBIRTH, type: 'Boolean', value: false, timestamp: this.scope.clock.wall() });
    this.publish(node.topic('NBIRTH'), [node.bdSeq, rebirth]);
    for (const device of node.devices.all.values()) {
      device.born = false;
      if (!device.dead) this.birthOf(device);
    }
  }

  private birthOf(device: Device): void {
    const { devices } = this.node;
    device.born = this.publish(this.node.topic('DBIRTH', device.id), devices.birthMetrics(device).map(encodeMetric));
    if (!device.born) devices.all.delete(device.id);
  }

  private tick(): void {
    // A busy link always has a backlog, of live readings that are on their way.
    if (this.replaying && this.context.backlog() > 0) return;
    const { devices, staleAfter = Infinity } = this.node;
    const now = this.scope.clock.monotonic();
    for (const device of devices.all.values()) {
      if (!device.born || !(now - device.seenAt > staleAfter || this.context.isLost(device.asset))) continue;
      [device.born, device.dead] = [false, true];
      this.publish(this.node.topic('DDEATH', device.id), []);
    }
    // A host takes no current value from history. Where no live reading has followed, a birth gives it one.
    if (++this.caughtUp === 2) {
      this.caughtUp = Infinity;
      for (const { born, metrics } of devices.all.values())
        for (const metric of metrics.values())
          [this.rebirthDue, metric.historical] = [this.rebirthDue || (born && metric.historical), false];
    }
    this.flush();
  }
}
