/** Edits between two words, counting a swap of neighbours as one. */
function distance(a: string, b: string): number {
  const rows = Array.from({ length: a.length + 1 }, (_, i) => Array.from({ length: b.length + 1 }, (_, j) => i + j));
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      rows[i][j] = Math.min(
        rows[i - 1][j] + 1,
        rows[i][j - 1] + 1,
        rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? rows[i - 2][j - 2] + 1 : Infinity,
      );
    }
  }
  return rows[a.length][b.length];
}

/** A sentence that offers the valid name nearest to a wrong one, or all of them if none is near. */
export function suggest(wrong: string, valid: readonly string[]): string {
  const typed = wrong.toLowerCase().slice(0, 64);
  let nearest: string | undefined;
  let least = Math.max(1, Math.floor(typed.length / 3)) + 1;
  for (const name of valid) {
    const known = name.toLowerCase();
    const extended = Math.min(typed.length, known.length) > 2 && (typed.startsWith(known) || known.startsWith(typed));
    const edits = Math.min(distance(typed, known), extended ? 1.5 : Infinity);
    if (edits < least) [nearest, least] = [name, edits];
  }
  if (nearest !== undefined) return `Did you mean "${nearest}"?`;
  return valid.length > 0 ? `Choose from: ${valid.join(', ')}.` : 'There are none.';
}
