/** Which keys a query sees. This works in kernels and on the host. */
import * as t from "../../lang.js";

/**
 * A band: row `i` sees the columns from `i + first` to `i + last` that exist. An undefined side is open. Rows are
 * queries and columns are keys, or in the transposed band the other way round. In a tile, each of these rows may be
 * repeated `repeats` times, once for each head that shares the keys.
 */
export class Band {
  constructor(
    private readonly first: number | undefined,
    private readonly last: number | undefined,
    private readonly columns: number,
    private readonly repeats?: number,
  ) {}

  /** The queries are the last positions of the keys. */
  static ofQueries(queries: number, keys: number, causal: boolean, window: number | undefined): Band {
    const lead = keys - queries;
    if (window === undefined) return new Band(undefined, causal ? lead : undefined, keys);
    return new Band(lead - window + 1, causal ? lead : lead + window - 1, keys);
  }

  transposed(rows: number): Band {
    const negated = (side: number | undefined): number | undefined => (side === undefined ? undefined : -side);
    return new Band(negated(this.last), negated(this.first), rows);
  }

  repeated(repeats: number): Band {
    return new Band(this.first, this.last, this.columns, repeats);
  }

  /** The same band, but with no columns unless `isLive`. */
  onlyIf(isLive: boolean): Band {
    return new Band(this.first, this.last, isLive ? this.columns : 0, this.repeats);
  }

  private rowAt(tileRow: number): number {
    return this.repeats === undefined ? tileRow : t.floorDiv(tileRow, this.repeats);
  }

  holds(row: number, column: number): boolean {
    const end = this.last === undefined ? this.columns : Math.min(this.columns, row + this.last + 1);
    return column < end && (this.first === undefined || column >= row + this.first);
  }

  /** The tile of [height, width] at these tile indices. */
  mask([i, j]: readonly number[], [height, width]: readonly number[]): boolean {
    return this.holds(this.rowAt(i * height + t.expandDims(t.arange(height), 1)), j * width + t.arange(width));
  }

  get hidesEarlyColumns(): boolean {
    return this.first !== undefined;
  }

  get hidesColumns(): boolean {
    return this.first !== undefined || this.last !== undefined;
  }

  /**
   * The tiles of columns that the rows of tile `i` see, as `[start, firstWhole, endOfWhole, end]`. The band's edge cuts
   * those before `firstWhole`, and those from `endOfWhole` on.
   */
  tilesOf(i: number, [height, width]: readonly number[]): number[] {
    const top = this.rowAt(i * height);
    const bottom = this.rowAt((i + 1) * height - 1);
    const endOf = (row: number): number =>
      this.last === undefined ? this.columns : t.clamp(row + this.last + 1, 0, this.columns);
    const end = t.cdiv(endOf(bottom), width);
    const start = this.first === undefined ? 0 : t.floorDiv(Math.max(top + this.first, 0), width);
    const firstWhole = this.first === undefined ? 0 : t.clamp(t.cdiv(bottom + this.first, width), 0, end);
    return [start, firstWhole, Math.max(firstWhole, t.floorDiv(endOf(top), width)), end];
  }
}
