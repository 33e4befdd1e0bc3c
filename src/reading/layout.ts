import { detach, weigh } from './value';

/** The table of shared layouts is emptied when its names add up to this many characters. */
const MOST_SHARED_CHARACTERS = 128 * 1024;
const MOST_DERIVED = 16;

const shared = new Map<string, Layout>();
let sharedCharacters = 0;

/** The ordered names of a reading's datapoints. Like readings share one, so what follows from it is worked out once. */
export class Layout {
  readonly weight: number;
  /** What precedes each value in JSON. */
  readonly jsonKeys: readonly string[];
  private readonly places: Map<string, number>;
  private readonly derived = new Map<string, Layout>();

  private constructor(readonly names: readonly string[]) {
    this.places = new Map(names.map((name, index) => [name, index]));
    if (this.places.size < names.length) throw new Error('two datapoints have the same name');
    this.weight = names.reduce((sum, name) => sum + weigh(name), 8);
    this.jsonKeys = names.map((name, index) => `${index > 0 ? ',' : ''}${JSON.stringify(name)}:`);
  }

  static of(names: readonly string[]): Layout {
    const key = JSON.stringify(names);
    let layout = shared.get(key);
    if (!layout) {
      sharedCharacters += key.length + 64;
      if (sharedCharacters > MOST_SHARED_CHARACTERS) {
        for (const old of shared.values()) old.derived.clear();
        shared.clear();
        sharedCharacters = key.length;
      }
      shared.set(key, (layout = new Layout(JSON.parse(key) as string[])));
    }
    return layout;
  }

  indexOf(name: string): number {
    return this.places.get(name) ?? -1;
  }

  /** This layout without `name` if it has it, and otherwise with it at the end. */
  toggle(name: string): Layout {
    let layout = this.derived.get(name);
    if (!layout) {
      layout = Layout.of(this.places.has(name) ? this.names.filter((other) => other !== name) : [...this.names, name]);
      if (this.derived.size < MOST_DERIVED) this.derived.set(detach(name), layout);
    }
    return layout;
  }
}
