import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { type BlockHead, readBlockHead } from './block';
import { costOf, decodePart, Kind, MAGIC, PAGE, type Part } from './record';
import { freshState, refuseIfNewer, type State, unpackJson } from './state';
import type { Put } from './store';

/** One version of a record, as far as its parts have been found. */
interface Version extends Pick<Part, 'kind' | 'number' | 'generation' | 'of'> {
  /** Where in the file each part starts. */
  readonly places: number[];
  found: number;
  bytes: number;
  head?: BlockHead;
}

/**
 * What can be read from a damaged store. It ignores LMDB's tree and looks through every page for parts whose
 * checksums hold. Freed pages turn up older versions too, and the newest whole version of each record is taken.
 */
export class Salvage {
  readonly state: State;
  /** Readings that the state counted and that could not be found, and how many of those were still to be sent. */
  readonly lost = { all: 0, unsent: 0 };
  private readonly fd: number;
  private readonly page = Buffer.allocUnsafeSlow(PAGE);
  private readonly records: Version[];

  /** Keeps the newest readings that fit in `room` bytes. */
  constructor(file: string, room: number) {
    this.fd = openSync(file, 'r');
    try {
      const newest = this.scan();
      const format = newest.find(({ kind }) => kind === Kind.Format);
      if (format) refuseIfNewer(this.read(format), file);
      const state = newest.find(({ kind }) => kind === Kind.State);
      this.state = state ? unpackJson<State>(this.read(state)) : freshState();
      this.state.generation = newest.reduce((most, { generation }) => Math.max(most, generation), 0);
      const journals = newest.filter(({ kind, number }) => number < (this.state.journals[kind]?.next ?? 0));
      let left = room;
      const fitting = (versions: Version[]): Version[] =>
        versions
          .reverse()
          .filter(({ bytes }) => (left -= costOf(bytes)) >= 0)
          .reverse();
      const blocks = fitting(this.withoutOverlap(newest.filter(({ kind }) => kind === Kind.Block)));
      this.records = [...fitting(journals), ...blocks];
      this.recount(blocks);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  *puts(): Generator<Put> {
    for (const version of this.records)
      yield { kind: version.kind, number: version.number, record: this.read(version) };
  }

  close(): void {
    closeSync(this.fd);
  }

  private scan(): Version[] {
    const versions = new Map<string, Version>();
    for (let start = 0, size = fstatSync(this.fd).size; start < size; start += PAGE) {
      const page = this.readAt(start);
      for (let at = page.indexOf(MAGIC); at >= 0; at = page.indexOf(MAGIC, at + 1)) {
        const part = decodePart(page.subarray(at));
        if (!part) continue;
        const { kind, number, generation, of, index, payload } = part;
        const key = `${kind} ${number} ${generation}`;
        const version = versions.get(key) ?? { kind, number, generation, of, places: [], found: 0, bytes: 0 };
        versions.set(key, version);
        if (version.places[index] !== undefined) continue;
        version.places[index] = start + at;
        version.found++;
        version.bytes += payload.length;
        if (kind === Kind.Block && index === 0) version.head = readBlockHead(payload);
      }
    }
    return [...versions.values()]
      .filter(({ found, of }) => found === of)
      .sort((a, b) => a.kind - b.kind || a.number - b.number || b.generation - a.generation)
      .filter(({ kind, number }, at, all) => at === 0 || all[at - 1].kind !== kind || all[at - 1].number !== number);
  }

  /** A commit that a power cut interrupted can leave blocks whose positions were then given to other readings. */
  private withoutOverlap(blocks: Version[]): Version[] {
    const kept: Version[] = [];
    for (const block of blocks) {
      if (block.number < this.state.first) continue;
      const last = kept.at(-1);
      if (!last?.head || !block.head) kept.push(block);
      else if (block.number >= last.number + last.head.count && block.head.firstId > last.head.firstId)
        kept.push(block);
      else if (block.generation > last.generation) kept[kept.length - 1] = block;
    }
    return kept;
  }

  private recount(blocks: readonly Version[]): void {
    const { state, lost } = this;
    const sent = Math.max(state.first, Math.min(state.head, ...state.cursors.map(([, position]) => position)));
    const counted = state.head;
    [lost.all, lost.unsent] = [state.stored, counted - sent];
    state.stored = 0;
    for (const { number, head } of blocks) {
      const { count, firstId, arrivedAt } = head as BlockHead;
      const known = Math.min(number + count, counted);
      lost.all -= Math.max(0, known - number);
      lost.unsent -= Math.max(0, known - Math.max(number, sent));
      state.stored += count;
      state.head = Math.max(state.head, number + count);
      state.nextId = Math.max(state.nextId, firstId + count);
      state.runningTime = Math.max(state.runningTime, arrivedAt);
    }
    lost.all = Math.max(lost.all, 0);
    lost.unsent = Math.min(lost.unsent, lost.all);
    state.first = blocks.at(0)?.number ?? state.head;
    state.purged += lost.all;
    state.purgedUnsent += lost.unsent;
  }

  private readAt(place: number): Buffer {
    try {
      return this.page.subarray(0, readSync(this.fd, this.page, 0, PAGE - (place % PAGE), place));
    } catch {
      // A bad sector costs its own page.
      return this.page.subarray(0, 0);
    }
  }

  private read({ places }: Version): Buffer {
    const payloadAt = (place: number): Buffer => {
      const part = decodePart(this.readAt(place));
      if (!part) throw new Error('the card gave different bytes on a second reading');
      return Buffer.from(part.payload);
    };
    return Buffer.concat(places.map(payloadAt));
  }
}
