/**
 * A block's pass over the tiles that its rows see. This runs in kernels.
 *
 * A weight of 0 does not hide NaN or an infinity from a row, since their product is NaN. Guarding against that takes
 * registers and time, so a block first makes a pass with no guard, and repeats it with one if its result is not finite.
 * The guard puts zeros for such elements wherever the band's edge cuts a tile, or everywhere if there is a mask, and
 * afterwards adds them to the rows that do see them.
 */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Band } from "./visibility.js";

/** A guarded pass takes narrow tiles, so that it needs no more registers than the other. */
const GUARDED_WIDTH = 16;

const NOT_PIPELINED = { latency: 1 };

/** What hides columns from a pass, besides its band. */
export interface SweepLimits {
  /** The caller's mask, for tile `j` of `width` columns. */
  readonly mask?: (j: number, width: number) => boolean;
  /** The columns that the pass keeps to, as `[start, end]`. Each is a multiple of every width that it may take. */
  readonly columns?: readonly number[];
}

export class Sweep {
  /** It is for tile `i` of the band's rows. */
  constructor(
    private readonly band: Band,
    private readonly i: number,
    private readonly height: number,
    readonly width: number,
    readonly isGuarded = false,
    private readonly limits: SweepLimits = {},
  ) {}

  /** The same pass, within these limits. */
  within(limits: SweepLimits): Sweep {
    return new Sweep(this.band, this.i, this.height, this.width, this.isGuarded, limits);
  }

  get hidesColumns(): boolean {
    return this.band.hidesColumns || this.limits.mask !== undefined;
  }

  /** Whether this sum may be spoiled by what its rows do not see or, with `mayOverflow`, by its weights. */
  mustRepeat(sum: number, mayOverflow = false): boolean {
    if (!this.hidesColumns && !mayOverflow) return false;
    // A total is the cheapest test. If finite elements overflow it, that only costs a pass.
    return !Number.isFinite(t.sum(sum));
  }

  /** The same pass, with the guard. */
  guarded(width = Math.min(this.width, GUARDED_WIDTH)): Sweep {
    return new Sweep(this.band, this.i, this.height, width, true, this.limits);
  }

  private get tiles(): number[] {
    const tiles = this.band.tilesOf(this.i, [this.height, this.width]);
    if (!this.limits.columns) return tiles;
    const [least, most] = this.limits.columns.map((column) => t.floorDiv(column, this.width));
    return tiles.map((j) => t.clamp(j, least, most));
  }

  /** For `within`: the columns of one of `parts` equal runs of this pass's tiles. */
  columnsOfPart(part: number, parts: number): number[] {
    const [start, , , end] = this.tiles;
    const count = Math.max(0, end - start);
    const share = t.floorDiv(count, parts);
    return [part, part + 1].map((n) => (start + n * share + Math.min(n, count % parts)) * this.width);
  }

  /**
   * Only the tiles that the band's edge cuts need `sees`, so the whole ones have a loop of their own. With
   * `inOneLoop` all count as cut, which suits a pass that waits for memory: each loop fills its pipeline anew.
   */
  forEachTile(visit: (j: number, isCut: boolean) => void, inOneLoop = false): void {
    const [start, firstWhole, endOfWhole, end] = this.tiles;
    if (this.isGuarded || inOneLoop) {
      for (let j = start; j < end; j++) visit(j, true);
      return;
    }
    if (this.band.hidesEarlyColumns) for (let j = start; j < firstWhole; j++) visit(j, true);
    for (let j = firstWhole; j < endOfWhole; j++) visit(j, false);
    for (let j = endOfWhole; j < end; j++) visit(j, true);
  }

  /** What the band shows of tile `j`. */
  sees(j: number): boolean {
    return this.band.mask([this.i, j], [this.height, this.width]);
  }

  /** What the band and the caller's mask show of tile `j`. For a whole tile with no mask, it is the constant `true`. */
  shows(j: number, isCut: boolean, width = this.width): boolean {
    const isInBand = !isCut || this.band.mask([this.i, j], [this.height, width]);
    return this.limits.mask ? isInBand && this.limits.mask(j, width) : isInBand;
  }

  /** Tile `j` of a matrix that has a row for each of the band's columns, fit to be multiplied by weights. */
  guard(tile: number, j: number): number {
    if (!this.isGuarded || !this.hidesColumns) return tile;
    if (this.limits.mask) return Number.isFinite(tile) ? tile : 0;
    const [, firstWhole, endOfWhole] = this.tiles;
    return Number.isFinite(tile) || (j >= firstWhole && j < endOfWhole) ? tile : 0;
  }

  /** Adds what `guard` took out of `matrix` to `sum`, its product with weights that are not negative. */
  restore(sum: number, matrix: Tensor): number {
    if (!this.isGuarded || !this.hidesColumns) return sum;
    const features = t.shapeOf(sum)[1];
    const [start, firstWhole, endOfWhole, end] = this.tiles;
    const skipped = this.limits.mask ? 0 : endOfWhole - firstWhole;
    for (let n = start; n < end - skipped; n++) {
      const j = n < firstWhole ? n : n + skipped;
      if (t.all(Number.isFinite(t.load(matrix, [j, 0], [this.width, features], NOT_PIPELINED)))) continue;
      for (let column = j * this.width; column < (j + 1) * this.width; column++) {
        const row = t.load(matrix, [column, 0], [1, features], NOT_PIPELINED);
        sum += this.shows(column, true, 1) && !Number.isFinite(row) ? row : 0;
      }
    }
    return sum;
  }
}
