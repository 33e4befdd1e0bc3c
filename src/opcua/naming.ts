import type { Node } from './tree';

const DEEPEST = 16;

const nameOf = ({ name }: Node): string => name.name || '_';

/** Its browse name; then with those of more and more nodes above it; and at last with its id. */
function candidates(node: Node, id: string): string[] {
  const names = [nameOf(node)];
  for (let above = node.parent; above && names.length < DEEPEST; above = above.parent)
    names.push(`${nameOf(above)}.${names.at(-1)}`);
  return [...names, `${names[0]} (${id})`];
}

/** Gives each node the shortest name that no other has, and keeps it when more nodes come. */
export class Names {
  private readonly given = new Map<string, string>();
  private readonly taken = new Set<string>();

  constructor(private readonly formatId: (node: Node) => string) {}

  of(node: Node): string {
    return this.given.get(node.id.toString()) as string;
  }

  /** Nodes that would share a name all get a longer one, so the outcome does not depend on their order. */
  add(nodes: readonly Node[]): void {
    const fresh = new Map(
      nodes.filter(({ id }) => !this.given.has(id.toString())).map((node) => [node.id.toString(), node]),
    );
    const options = Array.from(fresh, ([key, node]) => [key, candidates(node, this.formatId(node))] as const);
    const wanted = new Map<string, number>();
    for (const [, names] of options) for (const name of names) wanted.set(name, (wanted.get(name) ?? 0) + 1);
    for (const [key, names] of options) {
      const name = names.find((each) => wanted.get(each) === 1 && !this.taken.has(each)) ?? names[names.length - 1];
      this.given.set(key, name);
      this.taken.add(name);
    }
  }
}
