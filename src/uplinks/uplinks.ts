import { networkInterfaces } from 'node:os';
import type { Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import type { Scope } from '../loop/scope';
import { classifyAddress, formatAddress } from '../net/address';
import { dial, type Resolver } from '../net/dial';
import { parsePrefix } from '../net/prefix';
import { type Plan, type PlanRequest, type Route, type Router, UplinkDown } from '../net/router';
import type { Channel, Tap } from '../net/tap';
import type { Tuning } from '../net/tuning';
import { errorCode } from '../os/libc';
import { Names } from './names';
import type { UplinkSettings } from './options';
import { Paths } from './paths';
import { type Candidate, POLICIES, type Policy } from './policy';
import { dialBy, race } from './race';
import { type Interfaces, Uplink } from './uplink';
import { interfaceCounters, monthOf, type Usage } from './usage';

export interface UplinkStatus extends Pick<Candidate, 'name' | 'metered' | 'roundTrip' | 'rate'> {
  readonly state: Uplink['state'];
  readonly interface?: string;
  /** Bytes this month: all that the interface carried, and the gateway's share. */
  readonly used: number;
  readonly own: number;
  readonly allowance?: number;
  /** The parts whose latest connection went by it, and why. */
  readonly chosen: readonly { part: string; reason: string }[];
}

interface Ranking {
  readonly order: Uplink[];
  readonly reason: string;
  readonly tuning: Tuning;
}

const LOOK_MS = 1000;
const PROBE_MS = 4000;

/** The configured uplinks, and the choice among them. */
export class Uplinks implements Router {
  private readonly all: Uplink[];
  private interfaces: Interfaces = {};
  private readonly paths: Paths;
  private readonly log: Logger;
  private readonly names = new Names();
  private readonly turns = new Map<string, number>();
  private readonly chosen = new Map<string, { uplink: Uplink; reason: string }>();
  private readonly limited = new WeakMap<Channel, Uplink>();

  constructor(
    settings: ReadonlyMap<string, UplinkSettings>,
    private readonly policy: Policy,
    { scope, tap, log }: { scope: Scope; tap: Tap; log: Logger },
    note: (current: () => [string, Usage][]) => [string, Usage][] | undefined,
  ) {
    const { clock } = scope;
    this.log = log;
    const saved = new Map(note(() => this.all.map(({ name, usage }) => [name, usage])));
    this.all = Array.from(settings, ([name, each]) => {
      const usage = saved.get(name) ?? { month: monthOf(clock.wall(), each.resetDay), used: 0, own: 0 };
      return new Uplink(name, each, usage, clock, log);
    });
    this.paths = new Paths(clock);
    this.look();
    scope.every(LOOK_MS, () => this.look());
    scope.defer(() => this.look());
    if (this.all.every((uplink) => uplink.settings.allowance === undefined)) return;
    const withdraw = tap.filter((event) =>
      event.type === 'send' && this.limited.get(event.channel)?.admit(event.channel, event.bytes.length) === false
        ? { drop: true }
        : undefined,
    );
    scope.defer(withdraw);
  }

  status(): UplinkStatus[] {
    return this.all.map((uplink) => {
      const { name, metered, roundTrip, rate } = uplink.candidate(false);
      const { state, device, usage, settings } = uplink;
      const chosen = [...this.chosen].flatMap(([part, it]) =>
        it.uplink === uplink ? [{ part, reason: it.reason }] : [],
      );
      const figures = { used: usage.used, own: usage.own, allowance: settings.allowance, roundTrip, rate };
      return { name, state, interface: device ?? settings.interface, metered, ...figures, chosen };
    });
  }

  plan(request: PlanRequest): Plan {
    const turn = this.turns.get(request.part) ?? 0;
    this.turns.set(request.part, turn + 1);
    const ranking = this.rank(request, turn);
    const doubted = (uplink: Uplink): boolean => this.paths.doubted(uplink.name, formatAddress(request.destination));
    const fitting = ranking.order.filter(({ metered }) => metered === (request.metered ?? metered));
    const order = [...fitting.filter((it) => !doubted(it)), ...fitting.filter(doubted)];
    return {
      first: order.at(0)?.name,
      dial: (attempt, resolver) => this.dial(attempt, resolver, request, turn, ranking, order),
    };
  }

  private look(): void {
    const counters = interfaceCounters();
    this.interfaces = networkInterfaces();
    for (const uplink of this.all) uplink.look(this.interfaces, counters);
  }

  private rank({ intent, destination, connected, unmeteredFirst }: PlanRequest, turn: number): Ranking {
    const usable = this.all.filter(({ state }) => state === 'up');
    if (usable.length === 0) return { order: [], reason: '', tuning: {} };
    const ask = (policy: Policy): Ranking => {
      const uplinks = usable.map((uplink) => uplink.candidate(connected.includes(uplink.name)));
      const choice = policy({ intent: { ...intent }, destination: { ...destination }, uplinks, turn });
      if (choice instanceof Promise) choice.catch(() => {});
      const { uplinks: names, reason, tuning = {} } = choice ?? {};
      if (!Array.isArray(names)) throw new Error('it must give a list as "uplinks", and cannot be async');
      const order = [...new Set(names)].flatMap((name) => {
        if (!this.all.some((uplink) => uplink.name === name)) throw new Error(`there is no uplink "${name}"`);
        return usable.filter((uplink) => uplink.name === name);
      });
      const [best] = order;
      if (unmeteredFirst) order.sort((a, b) => Number(a.metered) - Number(b.metered));
      return { order, reason: order[0] === best ? String(reason).slice(0, 200) : 'a backlog may go by it', tuning };
    };
    try {
      return ask(this.policy);
    } catch (error) {
      this.log.warn(`the policy failed, so the default one chose: ${messageOf(error)}`);
      return ask(POLICIES.default);
    }
  }

  private async dial(
    attempt: Scope,
    resolver: Resolver,
    request: PlanRequest,
    turn: number,
    ranking: Ranking,
    order: Uplink[],
  ): ReturnType<Plan['dial']> {
    const { destination, part } = request;
    const hosts = await this.names.resolve(attempt, destination.host, resolver);
    if (hosts.every((host) => this.isNeighbour(host)))
      return { raw: await dial(attempt, destination, () => Promise.resolve(hosts)) };
    const reaching = order.filter((uplink) => hosts.some(uplink.reaches));
    if (reaching.length === 0) {
      const why = (uplink: Uplink): string =>
        uplink.state !== 'up' ? uplink.state : order.includes(uplink) ? 'in the wrong address family' : 'not allowed';
      this.chosen.delete(part);
      throw new UplinkDown(`no uplink can be used: ${this.all.map((it) => `${it.name} is ${why(it)}`).join(', ')}`);
    }
    const pathOf = (uplink: Uplink): ReturnType<Paths['of']> => this.paths.of(uplink.name, formatAddress(destination));
    const { raw, uplink } = await race(attempt, reaching, destination, hosts, (loser) => pathOf(loser).failed());
    pathOf(uplink).succeeded();

    const passedOver = ranking.order.slice(0, ranking.order.indexOf(uplink));
    const out = this.all.filter(({ state }) => state !== 'up');
    const reason = [
      ...(passedOver.length === 0 ? [ranking.reason] : passedOver.map(({ name }) => `${name} did not get through`)),
      ...out.map(({ name, state }) => `${name} is ${state}`),
    ].join('; ');
    this.chosen.set(part, { uplink, reason });
    const route: Route = {
      uplink: uplink.name,
      metered: uplink.metered,
      tuning: ranking.tuning,
      failed: () => pathOf(uplink).failed(),
      carry: (socket) => {
        uplink.carry(socket);
        if (uplink.settings.allowance !== undefined) this.limited.set(socket.channel, uplink);
        void socket.closed.then((error) => {
          if (errorCode(error) === 'ETIMEDOUT') uplink.failed();
          if (errorCode(error) === 'ETIMEDOUT' || error instanceof UplinkDown) pathOf(uplink).failed();
        });
      },
      awaitBetter: (scope, move) => {
        const missed = [...passedOver, ...out];
        const probing = new Set<Uplink>();
        const probe = async (better: Uplink): Promise<void> => {
          probing.add(better);
          const path = pathOf(better);
          if (await answers(scope, better, request, hosts)) path.succeeded();
          else if (!scope.closed) path.failed();
          probing.delete(better);
          if (path.trusted && !scope.closed) move(`the uplink ${better.name} works again`);
        };
        if (missed.length === 0) return;
        scope.every(LOOK_MS, () => {
          for (const better of this.rank(request, turn).order) {
            if (better === uplink) return;
            if (missed.includes(better) && !probing.has(better) && pathOf(better).due) void probe(better);
          }
        });
      },
    };
    return { raw, route };
  }

  /** Whether the host is on this machine, or on a network of its own that is no uplink. */
  private isNeighbour(host: string): boolean {
    if (['loopback', 'link-local'].includes(classifyAddress({ host, port: 0 }))) return true;
    return Object.entries(this.interfaces).some(([name, addresses = []]) => {
      const isUplink = this.all.some(({ device, settings }) => name === device || name === settings.interface);
      return addresses.some(
        ({ address, cidr }) => address === host || (!isUplink && cidr && parsePrefix(cidr).contains(host)),
      );
    });
  }
}

/** Whether a connection by this uplink gets through. */
async function answers(owner: Scope, uplink: Uplink, { destination }: PlanRequest, hosts: string[]): Promise<boolean> {
  const attempt = owner.child();
  const connected = dialBy(attempt, uplink, destination, hosts).then(
    (raw) => Boolean(raw.destroy()),
    () => false,
  );
  return Promise.race([connected, attempt.sleep(PROBE_MS).then(() => false)]).finally(() => void attempt.close());
}
