/** What the quantised products share: the end of their kernels, their slices along K, and their launch. */
import { f32 } from "../../../compiler/api/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { asPartials } from "../../../runtime/tuning/partials.js";
import * as t from "../../lang.js";
import type { Checks } from "../../registry/checks.js";
import type { Context, Machine } from "../../registry/context.js";
import { plainFinish } from "../matmul/epilogue.js";
import { placeCount, placeIn } from "../matmul/places.js";
import { launchInParts, MAX_SPLITS, ownSpan, splitsToFill } from "../matmul/split.js";
import type { ProductTiles } from "../matmul/tiling.js";
import { matrixAt } from "../shared/batches.js";

export type SlicedTiles = ProductTiles & {
  /**
   * The tile is cut along K into this many slices, which are a batch of products with a sum each. Warps then divide K,
   * so that a tile of few rows and columns keeps them all busy, and no second launch need add up splits.
   */
  readonly SLICES?: number;
  /** With 1, two quantised factors change places. Matrix instructions take many rows, but as few as 8 columns. */
  readonly SWAP?: number;
  /** With 1, the threads copy the factors. The first tiles then arrive sooner, which matters in a short kernel. */
  readonly NO_TMA?: number;
};

export type QuantizedTiling = SlicedTiles & {
  readonly warps?: number;
  readonly stages?: number;
  readonly cluster?: readonly number[];
  /** K is split until there are this many blocks for each multiprocessor. Without it, K is not split. */
  readonly fill?: number;
};

/** Where a product goes, and what is done to it on the way. */
export interface Destination {
  /** [m, n], or [splits, m, n] for partial sums. */
  readonly out: Tensor;
  /** Vectors of one element, by which the product is multiplied. */
  readonly factors?: readonly Tensor[];
  /** [n], which is then added. */
  readonly bias?: Tensor;
}

const BAND = 8;

/** A block's part of a product: tile [i, j] of the result, and the steps along K from `first` up to `end`. */
export type Share = Readonly<Record<"i" | "j" | "first" | "end", number>>;

/** In a kernel. */
export function ownShare({ out }: Destination, depth: number, { BM, BN, BK }: ProductTiles): Share {
  const [i, j] = placeIn(matrixAt(out, [0]), t.bid(0), [BM, BN], BAND).index;
  const steps = t.cdiv(depth, BK);
  const [first, end] = out.shape.length > 2 ? ownSpan(steps) : [0, steps];
  return { i, j, first, end };
}

/** In a kernel. `product` is [BM, BN]. */
export function storeProduct({ out, factors = [], bias }: Destination, { i, j }: Share, product: number): void {
  const scaled = factors.reduce((tile, factor) => tile * t.load(factor, [0], []), product);
  const result = bias ? scaled + t.load(bias, [j], [t.shapeOf(product)[1]]) : scaled;
  t.store(matrixAt(out, [t.bid(1)]), [i, j], result);
}

/** In a kernel: the options of the loads of the factors. */
export const hintsOf = (noTma = 0): { tma?: boolean } => (noTma ? { tma: false } : {});

/** In a kernel: [rows, k] becomes [slices, rows, k / slices]. */
export function sliceColumns(tile: number, slices: number): number {
  return slices === 1 ? tile : t.permute(t.reshape(tile, [t.shapeOf(tile)[0], slices, -1]), [1, 0, 2]);
}

/** In a kernel: [k, columns] becomes [slices, k / slices, columns]. */
export function sliceRows(tile: number, slices: number): number {
  return slices === 1 ? tile : t.reshape(tile, [slices, -1, t.shapeOf(tile)[1]]);
}

/** In a kernel. */
export const sumOfSlices = (sums: number, slices: number): number => (slices === 1 ? sums : t.sum(sums, { axis: 0 }));

export function checkSplits(check: Checks, splitK: unknown): number | undefined {
  return splitK === undefined ? undefined : check.number("splitK", splitK, { whole: true, min: 1, max: MAX_SPLITS });
}

export type Sizes = Readonly<Record<"m" | "n" | "k", number>>;

export function splitsOf(machine: Machine, { BM, BN, BK, fill }: QuantizedTiling, { m, n, k }: Sizes): number {
  return fill ? splitsToFill(machine, cdiv(m, BM) * cdiv(n, BN), cdiv(k, BK), fill, 2) : 1;
}

type GridOfTiles = (tiles: Omit<ProductTiles, "BK">) => [number, number];

/** `launch` launches the product's kernel. If K is split, that writes partial sums, which a second kernel adds. */
export function launchProduct(
  context: Context,
  { out, factors, bias }: Destination,
  splits: number,
  launch: (grid: GridOfTiles, destination: Destination) => void,
): void {
  const grid: GridOfTiles = ({ BM, BN }) => [placeCount(out, [BM, BN]), splits];
  if (splits === 1) return launch(grid, { out, factors, bias });
  const finish = { ...plainFinish(out), c: bias, beta: bias ? 1 : 0 };
  launchInParts(context, { finish, sums: f32, splits }, (partials) =>
    launch(grid, { out: asPartials(partials), factors }),
  );
}
