import { holdsBits, MOST_BITS, type Table, TABLES } from './pdu';

interface Placed {
  readonly table: Table;
  readonly address: number;
  readonly count: number;
}

/** Points that one request reads, in the order of their addresses. */
export interface Block<P extends Placed> extends Placed {
  readonly points: readonly P[];
}

export interface Grouping {
  /** In registers. Sixteen bits count as one. */
  readonly maxRegisters: number;
  readonly maxGap: number;
}

const endOf = ({ address, count }: Placed): number => address + count;

function blockOf<P extends Placed>(points: readonly P[]): Block<P> {
  const [{ table, address }] = points;
  return { table, address, count: points.reduce((end, point) => Math.max(end, endOf(point)), 0) - address, points };
}

/** Joins neighbours into as few requests as the limits allow. No value is cut in two. */
export function planBlocks<P extends Placed>(points: readonly P[], { maxRegisters, maxGap }: Grouping): Block<P>[] {
  return TABLES.flatMap((table) => {
    const [most, gap] = holdsBits(table)
      ? [Math.min(16 * maxRegisters, MOST_BITS), 16 * maxGap]
      : [maxRegisters, maxGap];
    const runs: P[][] = [];
    let end = 0;
    for (const point of points
      .filter((it) => it.table === table)
      .sort((a, b) => a.address - b.address || a.count - b.count)) {
      const run = runs.at(-1);
      const joins = run && point.address - end <= gap && endOf(point) - run[0].address <= most;
      if (joins) run.push(point);
      else runs.push([point]);
      end = Math.max(joins ? end : 0, endOf(point));
    }
    return runs.map(blockOf);
  });
}

/** Cuts at the widest gap, the likeliest thing to be refused, or else near the middle. Undefined if nothing is to be won. */
export function splitBlock<P extends Placed>({ points }: Block<P>): Block<P>[] | undefined {
  let [best, merit] = [0, -Infinity];
  for (let cut = 1; cut < points.length; cut++) {
    const [before, after] = [points[cut - 1], points[cut]];
    if (before.address === after.address && before.count === after.count) continue;
    const own = Math.max(0, after.address - endOf(before)) - Math.abs(cut / points.length - 0.5);
    if (own > merit) [best, merit] = [cut, own];
  }
  return best > 0 ? [blockOf(points.slice(0, best)), blockOf(points.slice(best))] : undefined;
}
