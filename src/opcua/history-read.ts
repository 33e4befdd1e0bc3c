import type { HistoryReadResult, ReadRawModifiedDetails, StatusCode } from 'node-opcua';
import type { History } from '../buffer/history';
import { type Key, page, type PageQuery } from '../buffer/search';
import { TimeIndex } from '../buffer/time-index';
import type { Scope } from '../loop/scope';
import { Turns } from '../loop/turns';
import { Layout } from '../reading/layout';
import type { Reading } from '../reading/reading';
import { timeOfDate } from './from-variant';
import { ua } from './library';
import { toDataValue } from './to-variant';

/** All that a continuation point holds. The server keeps nothing, so a client that goes away leaves nothing behind. */
type Place = Pick<PageQuery, 'direction' | 'after' | 'until' | 'most'> & {
  /** How many values the whole read may still give. */
  readonly left: number;
};

export interface Continuation {
  readonly continuationPoint?: Buffer | null;
  readonly releaseContinuationPoints?: boolean;
}

const LARGEST_PAGE = 1000;
const POINT_BYTES = 48;
/** Reads beyond this many are turned away, not queued. */
const MOST_WAITING = 256;

const pack = ({ direction, after, until, most, left }: Place): Buffer =>
  Buffer.from(Float64Array.of(direction, ...after, until, most, left).buffer);

function unpack(point: Buffer): Place | undefined {
  if (point.length !== POINT_BYTES) return undefined;
  const [direction, time, id, until, most, left] = new Float64Array(Uint8Array.from(point).buffer);
  const valid = Math.abs(direction) === 1 && most >= 1 && most <= LARGEST_PAGE && left >= 1;
  return valid ? { direction: direction as 1 | -1, after: [time, id], until, most, left } : undefined;
}

/** OPC UA's least date, in 1601, means that none is given. */
function timeOf(date: Date | null): number | undefined {
  if (!date || date.getUTCFullYear() <= 1601) return undefined;
  return timeOfDate(date) ?? date.getTime() * 1000;
}

/** OPC UA Part 11, section 6.5.3.2. The start is included and the end is not. */
function firstPlace({ startTime, endTime, numValuesPerNode: count }: ReadRawModifiedDetails): Place | undefined {
  const [start, end] = [timeOf(startTime), timeOf(endTime)];
  const from = start ?? end;
  const closed = start !== undefined && end !== undefined;
  if (from === undefined || (!closed && count === 0)) return undefined;
  const direction = start === undefined || start > (end ?? Infinity) ? -1 : 1;
  const after: Key = [from, -direction * Infinity];
  const until = closed ? end + Number(start === end) : direction * Infinity;
  return { direction, after, until, most: Math.min(count || Infinity, LARGEST_PAGE), left: closed ? Infinity : count };
}

/** Answers HistoryRead from the buffer, one node at a time. */
export class HistoryReader {
  private waiting = 0;

  private readonly index: TimeIndex;
  private readonly turns: Turns;

  constructor(
    private readonly source: { history(): History; newFilter(): (readings: Reading[]) => Reading[] },
    private readonly scope: Scope,
  ) {
    this.index = new TimeIndex(() => source.history(), scope);
    this.turns = new Turns(scope.clock);
  }

  async read(
    asset: string,
    datapoint: string,
    details: unknown,
    continuation: Continuation,
  ): Promise<HistoryReadResult> {
    const { StatusCodes: Status } = ua;
    const status = (statusCode: StatusCode): HistoryReadResult => new ua.HistoryReadResult({ statusCode });
    const { continuationPoint: point, releaseContinuationPoints } = continuation;
    if (!(details instanceof ua.ReadRawModifiedDetails) || details.isReadModified)
      return status(Status.BadHistoryOperationUnsupported);
    if (releaseContinuationPoints) return status(Status.Good);
    const place = point?.length ? unpack(point) : firstPlace(details);
    if (!place) return status(point?.length ? Status.BadContinuationPointInvalid : Status.BadHistoryOperationInvalid);
    if (this.waiting === MOST_WAITING) return status(Status.BadTooManyOperations);

    this.waiting++;
    // The output's filters may rename assets, so the index cannot narrow the search to one.
    const [filter, layout] = [this.source.newFilter(), Layout.of([datapoint])];
    const select = (readings: Reading[]): Reading[] =>
      filter(readings).flatMap((reading) => {
        const value = reading.asset === asset ? reading.get(datapoint) : undefined;
        return value === undefined ? [] : reading.withValues([value], layout);
      });
    const query = { ...place, select, most: Math.min(place.most, place.left) };
    const found = await this.turns.take(() => page(this.index, query, this.scope)).catch(() => undefined);
    this.waiting--;
    if (!found) return status(Status.BadResourceUnavailable);
    const { readings: samples, more } = found;
    const last = samples.at(-1);
    const left = place.left - samples.length;
    const dataValues = samples.map(({ values, timestamp, arrived }) => toDataValue(values[0], timestamp, arrived));
    return new ua.HistoryReadResult({
      statusCode: samples.length > 0 ? Status.Good : Status.GoodNoData,
      continuationPoint:
        last && more && left > 0 ? pack({ ...place, after: [last.timestamp, last.id], left }) : undefined,
      historyData: new ua.HistoryData({ dataValues }),
    });
  }
}
