import type { Channel } from '../net/tap';
import type { Packet } from './recorder';

/** What a packet takes in memory beside its bytes. */
const OVERHEAD = 300;
/** A connection that ends sooner has never got going, and its end should not replace that of one which had. */
const LEAST_PACKETS = 6;

const weightOf = (packet: Packet): number => OVERHEAD + ('bytes' in packet ? packet.bytes.length : 0);

/** The latest packets, up to a size. */
export class Ring {
  /** The ring as it was when a connection that this gateway had made, or a serial port, was last lost. */
  beforeDisconnect: readonly Packet[] = [];
  private packets: (Packet | undefined)[] = [];
  private first = 0;
  private weight = 0;
  private readonly counts = new WeakMap<Channel, number>();

  constructor(private readonly size: number) {}

  get recent(): readonly Packet[] {
    return this.packets.slice(this.first) as Packet[];
  }

  add(packet: Packet): void {
    const { channel } = packet;
    const count = this.counts.get(channel) ?? 0;
    this.counts.set(channel, count + 1);
    if (weightOf(packet) > this.size / 2) return;
    this.packets.push(packet);
    for (this.weight += weightOf(packet); this.weight > this.size; this.packets[this.first++] = undefined) {
      this.weight -= weightOf(this.packets[this.first] as Packet);
    }
    if (this.first > this.packets.length / 2) [this.packets, this.first] = [this.packets.slice(this.first), 0];
    const routine = channel.accepted || count < LEAST_PACKETS;
    if (packet.type === 'close' && packet.cause !== undefined && !routine) this.beforeDisconnect = this.recent;
  }
}
