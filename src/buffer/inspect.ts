import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { decodePart, KEY_BYTES, Kind, PAGE, PAGE_HEADER } from './record';
import { refuseIfNewer } from './state';

// The layout of a 64-bit, little-endian file, from MDB_page, MDB_node, MDB_db and MDB_meta in lmdb 3.5's mdb.c.
const [P_BRANCH, P_LEAF, P_OVERFLOW, P_META] = [0x01, 0x02, 0x04, 0x08];
const PAGE_TYPE = 0x6f;
const [PAGE_NUMBER, PAGE_TXN, PAGE_FLAGS, PAGE_LOWER, PAGE_UPPER] = [0, 8, 18, 20, 22];
const [META_MAGIC, META_VERSION, META_MAP_SIZE, META_FREE, META_MAIN, META_LAST, META_TXN] = [
  24, 28, 40, 48, 96, 144, 152,
];
const [DB_FLAGS, DB_DEPTH, DB_BRANCHES, DB_LEAVES, DB_OVERFLOWS, DB_ENTRIES, DB_ROOT] = [4, 6, 8, 16, 24, 32, 40];
const NODE_HEADER = 8;
const F_BIGDATA = 0x01;
/** MDB_INTEGERKEY. */
const FREE_FLAGS = 0x0008;

/** A quick inspection reads the whole tree, but only this many of the pages that hold large values. */
const QUICK_PAGES = 2048;

class Damage extends Error {}

function expect(condition: unknown, problem: string): asserts condition {
  if (!condition) throw new Damage(problem);
}

const uint64 = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at) + bytes.readInt32LE(at + 4) * 2 ** 32;

/**
 * Says what is wrong with an LMDB file, if anything. LMDB trusts its file and crashes on a bad one, so this follows
 * the same pointers first, with plain reads. Throws StoreRefused for a newer format.
 */
export function inspect(file: string, thorough: boolean): string | undefined {
  const fd = openSync(file, 'r');
  try {
    new Inspection(fd, file, thorough ? Infinity : QUICK_PAGES).run();
    return undefined;
  } catch (error) {
    if (error instanceof Damage) return error.message;
    if (error instanceof RangeError) return 'a page points outside itself';
    if ((error as NodeJS.ErrnoException).code === 'EIO') return 'the card cannot read part of it';
    throw error;
  } finally {
    closeSync(fd);
  }
}

class Inspection {
  private seen = new Uint8Array(0);
  private txn = 0;
  private readonly overflow = Buffer.allocUnsafeSlow(PAGE);
  private readonly found = new Set<Kind>();

  constructor(
    private readonly fd: number,
    private readonly file: string,
    private valuesLeft: number,
  ) {}

  run(): void {
    const metas = [0, 1].map((number) => this.read(number, Buffer.allocUnsafeSlow(PAGE)));
    for (const meta of metas) {
      const flags = meta.readUInt16LE(PAGE_FLAGS);
      expect(flags === P_META && meta.readUInt32LE(META_MAGIC) === 0xbeefc0de, 'its header is not there');
      expect(meta.readUInt16LE(META_VERSION) === 2 && meta.readUInt32LE(META_FREE) === PAGE, 'its header is wrong');
      expect(meta.readUInt16LE(META_FREE + DB_FLAGS) === FREE_FLAGS, 'its header has strange flags');
      expect(meta.readUInt16LE(META_MAIN + DB_FLAGS) === 0, 'its header has strange flags');
      expect(
        uint64(meta, META_MAP_SIZE) >= 0 && uint64(meta, META_MAP_SIZE) <= 2 ** 38,
        'its header has a strange size',
      );
    }
    const [even, odd] = metas.map((meta) => uint64(meta, META_TXN));
    // Commits take the two header pages in turn. Anything else could make LMDB choose the older one.
    expect(even % 2 === 0 && Math.abs(even - odd) === 1, 'its two headers disagree');
    const meta = metas[even > odd ? 0 : 1];
    this.txn = Math.max(even, odd);
    const pages = uint64(meta, META_LAST) + 1;
    expect(pages > 2 && pages * PAGE <= fstatSync(this.fd).size, 'it has been cut short');
    this.seen = new Uint8Array(pages).fill(1, 0, 2);

    const newest = this.tree(meta, META_MAIN, (key, value) => this.checkPart(key, value));
    expect(this.found.has(Kind.Format) && this.found.has(Kind.State), 'its state is missing');
    expect(newest === this.txn, 'its header is out of date');
    const free: Buffer[] = [];
    this.tree(meta, META_FREE, (_, value) => free.push(Buffer.from(value(true) as Buffer)));
    for (const list of free) this.checkFreeList(list);
  }

  private read(number: number, into: Buffer): Buffer {
    expect(readSync(this.fd, into, 0, into.length, number * PAGE) === into.length, 'it has been cut short');
    return into;
  }

  private claim(number: number): void {
    expect(this.seen[number] === 0, `page ${number} is out of place`);
    this.seen[number] = 1;
  }

  private checkHeader(page: Buffer, number: number, type: number): void {
    const txn = uint64(page, PAGE_TXN);
    const sound =
      uint64(page, PAGE_NUMBER) === number && (page.readUInt16LE(PAGE_FLAGS) & (PAGE_TYPE | 0xc000)) === type;
    expect(sound && txn >= 0 && txn <= this.txn, `page ${number} is not what it should be`);
  }

  /** Walks one B-tree, and gives the commit that wrote its root. `value` reads an entry, if that is in the budget. */
  private tree(
    meta: Buffer,
    db: number,
    entry: (key: Buffer, value: (must: boolean) => Buffer | undefined) => void,
  ): number {
    const counts = { [DB_BRANCHES]: 0, [DB_LEAVES]: 0, [DB_OVERFLOWS]: 0, [DB_ENTRIES]: 0 };
    const keyBytes = db === META_MAIN ? KEY_BYTES : 8;
    const pages = Array.from({ length: Math.min(meta.readUInt16LE(db + DB_DEPTH), 16) }, () =>
      Buffer.allocUnsafeSlow(PAGE),
    );
    let least = '';

    const visit = (number: number, level: number): void => {
      const leaf = level === pages.length - 1;
      this.claim(number);
      const page = this.read(number, pages[level]);
      this.checkHeader(page, number, leaf ? P_LEAF : P_BRANCH);
      counts[leaf ? DB_LEAVES : DB_BRANCHES]++;
      const [lower, upper] = [page.readUInt16LE(PAGE_LOWER), page.readUInt16LE(PAGE_UPPER)];
      expect(lower >= (leaf ? 2 : 4) && lower % 2 === 0 && lower <= upper, `page ${number} is garbled`);
      let filled = 0;
      for (let slot = 0; slot < lower; slot += 2) {
        const node = PAGE_HEADER + page.readUInt16LE(PAGE_HEADER + slot);
        const [size, flags, keyLength] = [
          page.readUInt32LE(node),
          page.readUInt16LE(node + 4),
          page.readUInt16LE(node + 6),
        ];
        const data = node + NODE_HEADER + keyLength;
        const key = page.subarray(node + NODE_HEADER, data);
        const end = data + (!leaf ? 0 : flags === F_BIGDATA ? 24 : size);
        expect(node >= PAGE_HEADER + upper && end <= PAGE, `page ${number} is garbled`);
        filled += end - node + ((end - node) % 2);
        // A branch's first key is not used. Each other one lies above all before it, and not above the next entry.
        if (leaf || slot > 0) {
          expect(keyLength === keyBytes, `page ${number} is garbled`);
          const order = db === META_MAIN ? key.toString('latin1') : Buffer.from(key).reverse().toString('latin1');
          expect(order >= least, `the keys of page ${number} are out of order`);
          least = leaf ? `${order}\0` : order;
        }
        if (!leaf) {
          visit(size + flags * 2 ** 32, level + 1);
          continue;
        }
        counts[DB_ENTRIES]++;
        expect(flags === 0 || flags === F_BIGDATA, `page ${number} is garbled`);
        if (flags === 0) {
          entry(key, () => page.subarray(data, end));
          continue;
        }
        const [start, length] = [uint64(page, data), uint64(page, data + 16)];
        expect(length > 0 && PAGE_HEADER + size <= length * PAGE, `page ${number} is garbled`);
        for (let index = 0; index < length; index++) this.claim(start + index);
        counts[DB_OVERFLOWS] += length;
        entry(key, (must) => (must || this.valuesLeft-- > 0 ? this.largeValue(start, length, size) : undefined));
      }
      expect(filled === PAGE - PAGE_HEADER - upper, `page ${number} is garbled`);
    };

    const root = uint64(meta, db + DB_ROOT);
    if (pages.length > 0) visit(root, 0);
    else expect(root === -1, 'its header is wrong');
    for (const [field, count] of Object.entries(counts)) {
      expect(uint64(meta, db + Number(field)) === count, 'its header does not match its pages');
    }
    return pages.length > 0 ? uint64(pages[0], PAGE_TXN) : 0;
  }

  private largeValue(start: number, length: number, size: number): Buffer {
    const pages = this.read(start, length === 1 ? this.overflow : Buffer.allocUnsafeSlow(length * PAGE));
    this.checkHeader(pages, start, P_OVERFLOW);
    expect(pages.readUInt32LE(PAGE_LOWER) === length, `page ${start} is not what it should be`);
    return pages.subarray(PAGE_HEADER, PAGE_HEADER + size);
  }

  private checkPart(key: Buffer, read: (must: boolean) => Buffer | undefined): void {
    const kind: Kind = key[0];
    const value = read(kind === Kind.State);
    if (!value) return;
    const part = decodePart(value, key);
    expect(part, 'a record fails its checksum');
    this.found.add(kind);
    if (kind === Kind.Format) refuseIfNewer(part.payload, this.file);
  }

  /** A count, then page numbers. A negative entry is the length of a run that starts at the next; 0 is unused. */
  private checkFreeList(list: Buffer): void {
    const count = uint64(list, 0);
    expect(count >= 0 && (count + 1) * 8 <= list.length, 'its list of free pages is garbled');
    for (let index = 1; index <= count; index++) {
      const entry = uint64(list, index * 8);
      if (entry === 0) continue;
      const [length, start] = entry < 0 ? [-entry, uint64(list, ++index * 8)] : [1, entry];
      for (let page = start; page < start + length; page++) this.claim(page);
    }
  }
}
