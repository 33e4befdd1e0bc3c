import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { Layout } from '../reading/layout';
import { Reading } from '../reading/reading';
import { ByteReader, ByteWriter } from './bytes';
import { readColumn, writeColumn, writeNumbers } from './column';

/** What a block says of itself without being unpacked. */
export interface BlockHead {
  readonly count: number;
  /** Its ids follow on from this one without a gap. */
  readonly firstId: number;
  /** The gateway's total running time, in milliseconds, when the last reading arrived. */
  readonly arrivedAt: number;
}

/** Readings of one asset with the same datapoints. */
interface Series {
  readonly index: number;
  readonly readings: Reading[];
}

const HEAD_BYTES = 20;
const scratch = new ByteWriter();

export function readBlockHead(block: Buffer): BlockHead {
  return { count: block.readUInt32LE(0), firstId: block.readDoubleLE(4), arrivedAt: block.readDoubleLE(12) };
}

/** Each arrival as the gap since the one before, and each timestamp as its lead over the arrival. */
function writeTimes(readings: readonly Reading[]): void {
  scratch.double(readings[0].arrived);
  const gaps: number[] = [];
  const leads: number[] = [];
  let previous = readings[0].arrived;
  for (const { arrived, timestamp } of readings) {
    gaps.push(arrived - previous);
    leads.push(timestamp - arrived);
    previous = arrived;
  }
  writeNumbers(scratch, gaps);
  writeNumbers(scratch, leads);
}

/** Packs readings with consecutive ids: grouped into series, then column by column, then deflated. */
export function encodeBlock(readings: readonly Reading[], arrivedAt: number): Buffer {
  const all: Series[] = [];
  const byLayout = new Map<Layout, Map<string, Series>>();
  const order: number[] = [];
  let series: Series | undefined;
  for (const reading of readings) {
    const { asset, layout } = reading;
    if (series?.readings[0].layout !== layout || series.readings[0].asset !== asset) {
      const byAsset = byLayout.get(layout) ?? new Map<string, Series>();
      series = byAsset.get(asset);
      if (!series) {
        all.push((series = { index: all.length, readings: [] }));
        byLayout.set(layout, byAsset.set(asset, series));
      }
    }
    series.readings.push(reading);
    order.push(series.index);
  }

  scratch.take();
  scratch.count(byLayout.size);
  for (const [{ names }, byAsset] of byLayout) {
    scratch.count(names.length);
    for (const name of names) scratch.text(name);
    scratch.count(byAsset.size);
    const members: Reading[] = [];
    for (const [asset, { index, readings: own }] of byAsset) {
      scratch.text(asset);
      scratch.count(index);
      scratch.count(own.length);
      for (const reading of own) members.push(reading);
    }
    for (let column = 0; column < names.length; column++) {
      writeColumn(
        scratch,
        members.map(({ values }) => values[column]),
      );
    }
  }
  if (all.length > 1) writeNumbers(scratch, order);
  writeTimes(readings);

  const head = Buffer.allocUnsafe(HEAD_BYTES);
  head.writeUInt32LE(readings.length, 0);
  head.writeDoubleLE(readings[0].id, 4);
  head.writeDoubleLE(arrivedAt, 12);
  return Buffer.concat([head, deflate(scratch.take())]);
}

/** A small window and hash table: blocks are small, and zlib clears both for each one. */
export function deflate(bytes: Buffer): Buffer {
  return deflateRawSync(bytes, {
    level: 4,
    windowBits: 13,
    memLevel: 5,
    strategy: constants.Z_FILTERED,
    chunkSize: 4095,
  });
}

export function decodeBlock(block: Buffer): Reading[] {
  const { count, firstId } = readBlockHead(block);
  const input = new ByteReader(inflateRawSync(block.subarray(HEAD_BYTES)));
  const all: { asset: string; layout: Layout; columns: ReturnType<typeof readColumn>[]; row: number }[] = [];
  for (let layouts = input.count(); layouts > 0; layouts--) {
    const layout = Layout.of(Array.from({ length: input.count() }, () => input.text()));
    const columns: ReturnType<typeof readColumn>[] = [];
    let rows = 0;
    for (let assets = input.count(); assets > 0; assets--) {
      const asset = input.text();
      all[input.count()] = { asset, layout, columns, row: rows };
      rows += input.count();
    }
    while (columns.length < layout.names.length) columns.push(readColumn(input, rows));
  }
  const order = all.length > 1 ? (readColumn(input, count) as number[]) : undefined;
  let arrived = input.double();
  const gaps = readColumn(input, count) as number[];
  const leads = readColumn(input, count) as number[];

  const readings: Reading[] = [];
  for (let index = 0; index < count; index++) {
    const series = all[order ? order[index] : 0];
    const row = series.row++;
    arrived += gaps[index];
    const values = series.columns.map((column) => column[row]);
    readings.push(new Reading(series.asset, series.layout, values, arrived, arrived + leads[index], firstId + index));
  }
  return readings;
}
