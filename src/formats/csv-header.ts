/**
 * Works out a table's names from a stream that may also hold banners, half a header, or a new header after the device
 * was reprogrammed. A header is a line with no number in it, and names stand once a row with a number has fitted them.
 */
export class HeaderTracker {
  names: readonly string[];
  /** A line that was a header after all, if the next row fits it. */
  candidate: readonly string[] | undefined;
  private proven = false;
  private hadNumbers = false;
  /** The names came from a line whose start may have been missed. */
  private provisional = false;

  constructor(
    private readonly columns: readonly string[],
    private readonly expected: boolean,
    private readonly onNames: () => void,
  ) {
    this.names = columns;
  }

  /** Takes a line that has no number. True if it is no row. */
  text(names: readonly string[], whole: boolean): boolean {
    const sameWidth = names.length === this.names.length;
    if (sameWidth && names.every((name, index) => name === this.names[index])) {
      this.candidate = undefined;
      return (this.proven = true);
    }
    if (!this.expected || this.proven || new Set(names).size < names.length) return false;
    if (this.columns.length > 0) return (this.proven = sameWidth);
    if (this.hadNumbers || (sameWidth && !this.provisional)) {
      if (whole || !sameWidth) this.candidate = names;
      // In a table that has shown no number, it may as well be a row.
      return this.hadNumbers;
    }
    this.provisional = !whole;
    this.adopt(names);
    return true;
  }

  /** Takes a row of `width` fields, of which `numbers` are numbers. */
  row(width: number, numbers: number): void {
    if (this.candidate?.length === width && (this.hadNumbers || numbers === width)) this.adopt(this.candidate);
    if (width !== this.names.length) return;
    this.candidate = undefined;
    this.proven = this.hadNumbers = true;
  }

  /** The device may have restarted. */
  interrupt(): void {
    this.proven = false;
  }

  private adopt(names: readonly string[]): void {
    [this.names, this.candidate] = [names, undefined];
    this.onNames();
  }
}
