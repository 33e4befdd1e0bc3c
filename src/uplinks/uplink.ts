import type net from 'node:net';
import { isIP } from 'node:net';
import type { NetworkInterfaceInfo } from 'node:os';
import type { Logger } from '../log/logger';
import type { Clock } from '../loop/clock';
import type { HostPort } from '../net/address';
import { connectBound, type TcpFigures } from '../net/bind';
import { UplinkDown } from '../net/router';
import type { Socket } from '../net/socket';
import type { Channel } from '../net/tap';
import { bootId } from '../os/kernel';
import type { UplinkSettings } from './options';
import type { Candidate } from './policy';
import { countInterface, interfaceCounters, monthOf, turnMonth, type Usage } from './usage';

export type Interfaces = NodeJS.Dict<NetworkInterfaceInfo[]>;

const MEASURE_LASTS_MS = 600_000;
const FAILURE_LASTS_MS = 3_600_000;
const MOST_FAILURES = 100;
/** With less of an allowance left, connecting would take the rest. */
const SMALLEST_USE = 8000;
/** Kept back from an allowance for the answers and repeats that are still to come when the last message has gone. */
const reserveOf = (allowance: number): number => Math.max(allowance / 100, 16_000);
/** About what some bytes take on the wire, with their headers and their acknowledgement. */
const onTheWire = (bytes: number): number => bytes * 1.1 + 160;

/** One way out: whether it is there, what it has carried, and how well. */
export class Uplink {
  readonly metered: boolean;
  /** Its interface, while that is up and has an address. */
  device: string | undefined;
  addresses: string[] = [];
  private spent = false;
  /** Handed to its sockets, and not yet in the interface's count. */
  private promised = 0;
  private measured: { roundTrip: number; rate?: number; at: number } | undefined;
  private failures: number[] = [];
  private readonly sockets = new Set<Socket>();
  private readonly samplers = new Set<() => void>();
  private readonly boot = bootId();

  constructor(
    readonly name: string,
    readonly settings: UplinkSettings,
    readonly usage: Usage,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.metered = settings.metered ?? settings.allowance !== undefined;
  }

  get state(): 'up' | 'down' | 'used up' {
    return this.spent ? 'used up' : this.device === undefined ? 'down' : 'up';
  }

  get allowanceLeft(): number {
    const { allowance } = this.settings;
    return allowance === undefined ? Infinity : allowance - reserveOf(allowance) - this.usage.used - this.promised;
  }

  candidate(connected: boolean): Candidate {
    const now = this.clock.monotonic();
    const { roundTrip, rate } = this.measured && now - this.measured.at < MEASURE_LASTS_MS ? this.measured : {};
    const failures = this.failures.filter((at) => now - at < FAILURE_LASTS_MS).length;
    const { name, metered, allowanceLeft } = this;
    return { name, default: this.settings.default, metered, allowanceLeft, roundTrip, rate, failures, connected };
  }

  /** Node lists an interface only while it is up, has a carrier and has an address. */
  look(interfaces: Interfaces, counters: Map<string, number>): void {
    const { prefix, interface: wanted, resetDay } = this.settings;
    const usable = (all: NetworkInterfaceInfo[] = []): string[] =>
      all.map(({ address }) => address).filter((it) => !it.startsWith('fe80:') && (!prefix || prefix.contains(it)));
    const before = { device: this.device, addresses: this.addresses };
    this.device = (wanted ? [wanted] : Object.keys(interfaces)).find((name) => usable(interfaces[name]).length > 0);
    this.addresses = this.device === undefined ? [] : usable(interfaces[this.device]);
    if (this.device !== before.device)
      this.log.info(`${this.name} is ${this.device ? `up on ${this.device}` : 'down'}`);
    if (before.device !== undefined && this.device === undefined) this.failed();
    // A modem that has dialled again has another address, and connections from the old one would only time out.
    const lost = before.addresses.filter((address) => !this.addresses.includes(address));
    this.resetSockets('went down', ({ channel }) => lost.includes((channel.local as HostPort).host));

    if (turnMonth(this.usage, monthOf(this.clock.wall(), resetDay), () => this.clock.synchronised()))
      this.spent = false;
    for (const sample of this.samplers) sample();
    this.count(counters);
    if (this.allowanceLeft + this.promised < SMALLEST_USE) this.spend();
  }

  failed(): void {
    this.failures = [...this.failures.slice(1 - MOST_FAILURES), this.clock.monotonic()];
  }

  /** Whether it has an address of the host's family. */
  reaches = (host: string): boolean => this.addresses.some((address) => isIP(address) === isIP(host));

  connect = (target: HostPort): net.Socket => {
    if (this.device === undefined) throw new UplinkDown(`the uplink ${this.name} went down`);
    const local = this.settings.prefix && this.addresses.find((address) => isIP(address) === isIP(target.host));
    let counted = 0;
    const take = (figures: TcpFigures): void => {
      if (figures.bytes > counted) this.measure(figures);
      this.usage.own += Math.max(0, figures.bytes - counted);
      counted = figures.bytes;
    };
    const { raw, figures } = connectBound(target, this.device, local, (last) => {
      this.samplers.delete(sample);
      take(last);
    });
    const sample = (): void => take(figures());
    this.samplers.add(sample);
    return raw.once('connect', sample);
  };

  carry(socket: Socket): void {
    this.sockets.add(socket);
    void socket.closed.then(() => this.sockets.delete(socket));
  }

  /** Whether the allowance has room for these bytes. If not, their socket is reset: a smaller message may yet fit. */
  admit(channel: Channel, bytes: number): boolean {
    const cost = onTheWire(bytes);
    if (cost > this.allowanceLeft) this.count(interfaceCounters());
    if (cost <= this.allowanceLeft) return Boolean((this.promised += cost));
    if (this.allowanceLeft + this.promised < SMALLEST_USE) this.spend();
    const error = new Error(`${bytes} bytes more would overrun the allowance of ${this.name}`);
    for (const socket of this.sockets) if (socket.channel === channel) socket.reset(error);
    return false;
  }

  private count(counters: Map<string, number>): void {
    const device = this.device ?? this.settings.interface ?? this.usage.seen?.device;
    if (device !== undefined) countInterface(this.usage, this.boot, device, counters.get(device));
    this.promised = [...this.sockets].reduce((sum, socket) => sum + socket.unacknowledged * 1.1, 0);
  }

  private spend(): void {
    if (!this.spent) this.log.warn(`${this.name} has used up its allowance, and is not used until its next month`);
    this.spent = true;
    this.resetSockets('has used up its allowance', () => true);
  }

  private resetSockets(why: string, chosen: (socket: Socket) => boolean): void {
    for (const socket of this.sockets)
      if (chosen(socket)) socket.reset(new UplinkDown(`the uplink ${this.name} ${why}`));
  }

  private measure({ roundTrip, rate, idle }: TcpFigures): void {
    if (roundTrip === 0) return;
    const known = this.measured?.rate;
    // A link that was never full has shown only that it is at least this fast.
    const newRate = idle || rate === 0 ? known && Math.max(known, rate) : (rate + (known ?? rate)) / 2;
    this.measured = { roundTrip, rate: newRate, at: this.clock.monotonic() };
  }
}
