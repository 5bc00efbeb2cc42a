/** Schedulers for persistent kernels, whose blocks, along axis 0 of the grid, each take on many tiles. */
import { markAsLibrary } from "../../compiler/frontend/builtins/define.js";
import type { i32 } from "../../compiler/api/dtypes.js";
import type { Tensor } from "../../compiler/api/tensor.js";
import * as t from "../lang.js";

/** The tiles of a result that a scheduler deals out to the blocks of a persistent kernel. */
export interface TileGrid {
  /** The number of rows of tiles. */
  readonly rows: number;
  /** The number of columns of tiles. */
  readonly columns: number;
  /** Tiles go down a band of this many rows before they go across, so that blocks share operands in the cache. */
  readonly band?: number;
}

function locate({ rows, columns, band = 8 }: TileGrid, tile: number): [row: number, column: number] {
  const firstRow = Math.trunc(tile / (band * columns)) * band;
  const height = Math.min(band, rows - firstRow);
  const within = tile - firstRow * columns;
  return [firstRow + (within % height), Math.trunc(within / height)];
}

/** Deals the tiles out in turn. Every role that calls it gets the same ones in the same order. */
export function forEachTile(grid: TileGrid, visit: (row: number, column: number) => void): void {
  for (let tile = t.bid(0); tile < grid.rows * grid.columns; tile += t.numBlocks(0)) visit(...locate(grid, tile));
}

/** The same over many problems, each with a grid of its own. */
export function forEachGroupedTile(
  groups: number,
  gridOf: (group: number) => TileGrid,
  visit: (group: number, row: number, column: number) => void,
): void {
  let tile = t.bid(0);
  for (let group = 0; group < groups; group++) {
    const grid = gridOf(group);
    for (; tile < grid.rows * grid.columns; tile += t.numBlocks(0)) visit(group, ...locate(grid, tile));
    tile -= grid.rows * grid.columns;
  }
}

/**
 * Each caller takes the next tile that nobody has, which evens out tiles that take different times. `counter[0]` must
 * be 0 at the launch. Two roles of one block would get different tiles.
 */
export function forEachClaimedTile(
  counter: Tensor<i32, 1>,
  grid: TileGrid,
  visit: (row: number, column: number) => void,
): void {
  const claim = (): number => t.atomicAdd(counter, [0], 1, { order: "relaxed" });
  for (let tile = claim(); tile < grid.rows * grid.columns; tile = claim()) visit(...locate(grid, tile));
}

markAsLibrary(forEachTile, forEachGroupedTile, forEachClaimedTile);
