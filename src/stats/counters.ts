import { detach } from '../reading/value';

export interface Counter {
  readonly key: string;
  readonly description: string;
  value: number;
}

const DESCRIPTIONS = {
  BUFFERED: 'Readings now in the buffer, delivered history included',
  DISCARDED: 'Input that a source rejected before the buffer',
  PURGED: 'Readings removed from the buffer',
  READINGS: 'Readings received',
  'Readings Sent': 'Readings confirmed by all outputs together',
  SETASIDE: 'Readings set aside because upstream would never take them',
  UNSENT: 'Readings dropped by the filters of outputs',
  UNSNPURGED: 'Readings removed from the buffer before they were sent',
  'Other Assets': 'Readings of assets that have no counter of their own',
};

export type FixedKey = keyof typeof DESCRIPTIONS;
const FIXED_KEYS = Object.keys(DESCRIPTIONS);

/** In the order in which they get a key that several of them want. */
const KINDS = ['fixed', 'output', 'source', 'asset'] as const;
export type CounterKind = (typeof KINDS)[number];
/** A counter's lasting identity: the first letter of its kind, then its name. */
export type CounterId = string;

const MOST_ASSETS = 2000;
const LONGEST_ASSET = 200;

/** Counters by kind and name. Each kind has its own names, so an asset called READINGS disturbs nothing. */
export class Counters {
  private readonly tables = new Map(KINDS.map((kind) => [kind[0], new Map<string, { value: number }>()]));
  private readonly assets = this.tables.get('a') as Map<string, { value: number }>;

  /** Every commit saves the assets' names, so together they may have only `nameBudget` characters. */
  constructor(
    private nameBudget: number,
    saved: readonly (readonly [CounterId, number])[] = [],
  ) {
    for (const key of FIXED_KEYS) if (key !== 'Other Assets') this.get('fixed', key);
    for (const [id, value] of saved) this.tables.get(id[0])?.set(id.slice(1), { value });
    for (const name of this.assets.keys()) this.nameBudget -= name.length;
  }

  get assetNames(): string[] {
    return [...this.assets.keys()];
  }

  fixed(key: FixedKey): { value: number } {
    return this.get('fixed', key);
  }

  get(kind: CounterKind, name: string): { value: number } {
    const table = this.tables.get(kind[0]) as Map<string, { value: number }>;
    let counter = table.get(name);
    if (counter) return counter;
    if (table === this.assets) {
      if (table.size >= MOST_ASSETS || name.length > Math.min(LONGEST_ASSET, this.nameBudget))
        return this.fixed('Other Assets');
      this.nameBudget -= name.length;
    }
    table.set(detach(name), (counter = { value: 0 }));
    return counter;
  }

  values(): [CounterId, number][] {
    return [...this.tables].flatMap(([letter, table]) =>
      Array.from(table, ([name, { value }]): [CounterId, number] => [letter + name, value]),
    );
  }

  /** Every counter under its public key. One whose key is taken gets its kind added, as in `READINGS (asset)`. */
  list(): Map<CounterId, Counter> {
    const taken = new Set<string>(['history_ts']);
    const list = new Map<CounterId, Counter>();
    for (const [id, value] of this.values()) {
      const kind = KINDS.find((each) => each[0] === id[0]) as CounterKind;
      const name = id.slice(1);
      let key = kind === 'source' ? `${name}-Ingest` : name;
      while (taken.has(key) || (kind !== 'fixed' && FIXED_KEYS.includes(key))) key += ` (${kind})`;
      taken.add(key);
      const description =
        kind === 'fixed'
          ? DESCRIPTIONS[name as FixedKey]
          : `Readings ${kind === 'output' ? 'sent by' : 'received from'} ${kind} ${name}`;
      list.set(id, { key, description, value });
    }
    return list;
  }
}
