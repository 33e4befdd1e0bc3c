import type { Clock } from '../loop/clock';
import type { Value } from '../reading/value';
import { type Block, type Grouping, planBlocks, splitBlock } from './blocks';
import type { Bus } from './bus';
import { Fault, readRequest, type Table } from './pdu';

/** One datapoint of one unit. */
export interface Point {
  readonly name: string;
  readonly table: Table;
  readonly address: number;
  readonly count: number;
  readonly read: (data: Buffer, index: number) => Value;
  /** From this round, if it was read. */
  value?: Value;
}

/** How often something has failed in a row, and until when it is left alone. */
interface Rest {
  failures: number;
  until: number;
}

const LONGEST_REST_MS = 30_000;
/** Blocks that were split are joined again after this long, in case the device was only starting up. */
const REPLAN_MS = 3_600_000;

/** Reads the points of one unit, round after round, and learns which requests it will not take. */
export class Unit {
  /** Why the last round got no answer at all. */
  silence: string | undefined;
  private blocks: (Block<Point> & Rest)[] = [];
  private plannedAt = -Infinity;
  private readonly rest: Rest = { failures: 0, until: 0 };

  constructor(
    readonly id: number,
    private readonly points: readonly Point[],
    private readonly settings: Grouping & { readonly timeout: number },
    private readonly clock: Clock,
    private readonly report: (problem: string) => void,
  ) {}

  /** On a new connection it is asked at once, and goes on with the request whose turn it is. */
  resume(): void {
    [this.silence, this.rest.failures, this.rest.until] = [undefined, 0, 0];
  }

  /** It waits out one silence at most, so that a dead unit takes little of the others' time. */
  async poll(bus: Bus): Promise<void> {
    const now = this.clock.monotonic();
    for (const point of this.points) point.value = undefined;
    if (now < this.rest.until) return;
    if (now - this.plannedAt > REPLAN_MS)
      [this.blocks, this.plannedAt] = [planBlocks(this.points, this.settings).map(fresh), now];
    const { blocks } = this;
    let heard = false;
    for (let index = 0; index < blocks.length; index++) {
      const block = blocks[index];
      if (now < block.until) continue;
      const fault = await this.read(bus, block);
      const silent = fault?.kind === 'silent';
      if (!silent) [heard, this.silence, this.rest.failures] = [true, undefined, 0];
      if (!fault) continue;
      // Some devices refuse an address by saying nothing.
      const refused = fault.kind === 'refused' || (silent && heard && block.failures++ > 0);
      const halves = refused ? splitBlock(block)?.map(fresh) : undefined;
      if (!halves && (!silent || heard)) this.report(`unit ${this.id}, ${describe(block)}: ${fault.message}`);
      if (!halves && refused) this.lengthen(block);
      if (!silent) {
        if (halves) blocks.splice(index--, 1, ...halves);
        continue;
      }
      // Those that are answered gather at the front, where they show that the unit is alive.
      blocks.splice(index, 1);
      blocks.push(...(halves ?? [block]));
      if (heard) return;
      this.report((this.silence = `unit ${this.id}: ${fault.message}`));
      return this.lengthen(this.rest);
    }
  }

  private async read(bus: Bus, block: Block<Point> & Rest): Promise<Fault | undefined> {
    try {
      const data = await bus.ask(readRequest(this.id, block.table, block.address, block.count));
      for (const point of block.points) point.value = point.read(data, point.address - block.address);
      block.failures = 0;
      return undefined;
    } catch (error) {
      if (error instanceof Fault) return error;
      throw error;
    }
  }

  /** One failure may be noise, and costs no rest. */
  private lengthen(rest: Rest): void {
    if (rest.failures++ === 0) return;
    const { timeout } = this.settings;
    rest.until =
      this.clock.monotonic() + Math.min(timeout * 2 ** rest.failures, Math.max(LONGEST_REST_MS, 4 * timeout));
  }
}

const fresh = (block: Block<Point>): Block<Point> & Rest => ({ ...block, failures: 0, until: 0 });

const describe = ({ table, address, points }: Block<Point>): string =>
  `${table} ${address} ("${points[0].name}"${points.length > 1 ? ` and ${points.length - 1} more` : ''})`;
