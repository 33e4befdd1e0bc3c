import { detach, weigh } from './value';

/** The table of shared layouts is emptied when its names add up to this many characters. */
const MOST_SHARED_CHARACTERS = 128 * 1024;
const MOST_DERIVED = 16;

const shared = new Map<string, Layout>();
let sharedCharacters = 0;

/** The ordered names of a reading's datapoints. Like readings share one, so what follows from it is worked out once. */
export class Layout {
  readonly weight: number;
  // Made on first use: a sender can give every reading a layout of its own.
  private keys: readonly Buffer[] | undefined;
  private places: Map<string, number> | undefined;
  private derived: Map<string, Layout> | undefined;

  private constructor(readonly names: readonly string[]) {
    if (new Set(names).size < names.length) throw new Error('two datapoints have the same name');
    this.weight = names.reduce((sum, name) => sum + weigh(name), 8);
  }

  /** What precedes each value in JSON. */
  get jsonKeys(): readonly Buffer[] {
    return (this.keys ??= this.names.map((name, index) =>
      Buffer.from(`${index > 0 ? ',' : ''}${JSON.stringify(name)}:`),
    ));
  }

  static of(names: readonly string[]): Layout {
    const key = JSON.stringify(names);
    let layout = shared.get(key);
    if (!layout) {
      sharedCharacters += key.length + 64;
      if (sharedCharacters > MOST_SHARED_CHARACTERS) {
        for (const old of shared.values()) old.derived = undefined;
        shared.clear();
        sharedCharacters = key.length;
      }
      shared.set(key, (layout = new Layout(JSON.parse(key) as string[])));
    }
    return layout;
  }

  indexOf(name: string): number {
    return (this.places ??= new Map(this.names.map((each, index) => [each, index]))).get(name) ?? -1;
  }

  /** This layout without `name` if it has it, and otherwise with it at the end. */
  toggle(name: string): Layout {
    let layout = this.derived?.get(name);
    if (!layout) {
      layout = Layout.of(
        this.indexOf(name) >= 0 ? this.names.filter((other) => other !== name) : [...this.names, name],
      );
      if ((this.derived ??= new Map()).size < MOST_DERIVED) this.derived.set(detach(name), layout);
    }
    return layout;
  }
}
