import { printable } from '../log/printable';

/** Some terminals wrap as soon as the 80th column is written. */
export const COLUMNS = 79;
const WIDEST_CELL = 28;

/** Printable lines that fit the screen. Those after the first are indented. */
export function wrap(line: string): string[] {
  const lines: string[] = [];
  let rest = printable(line).trimEnd();
  const indent = ' '.repeat(Math.min(/^ */.exec(rest)?.[0].length ?? 0, 20) + 2);
  while (rest.length > COLUMNS) {
    const space = rest.lastIndexOf(' ', COLUMNS);
    const splitsPair = /[\udc00-\udfff]/.test(rest[COLUMNS]);
    const end = space > COLUMNS / 2 ? space : COLUMNS - Number(splitsPair);
    lines.push(rest.slice(0, end).trimEnd());
    rest = indent + rest.slice(end).trimStart();
  }
  return [...lines, rest];
}

/** Rows in columns. A long cell pushes its own row aside, and no other. */
export function table(rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widthOf = (column: number): number =>
    Math.max(0, ...cells.map((row) => row[column]?.length ?? 0).filter((length) => length <= WIDEST_CELL));
  const widths = cells[0]?.map((_, column) => widthOf(column)) ?? [];
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export function formatSeconds(seconds: number): string {
  const [days, hours, minutes] = [seconds / 86_400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  if (days > 0) return `${days}d ${hours}h`;
  return hours > 0 ? `${hours}h ${minutes}m` : minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}
