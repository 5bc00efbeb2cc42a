/** What the tiling of a product depends on, and how that is read from its tensors. */
import { f64, i64, type DType } from "../../../compiler/api/dtypes.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import { ALIGNMENT } from "../../../compiler/signature.js";
import { bytesOf, isFloat } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor, viewOf } from "../../../runtime/tensor/view.js";
import type { Machine } from "../../registry/context.js";
import { spreadOf } from "../shared/batches.js";
import { withRankAtLeast } from "../shared/views.js";
import { outputsOf, type Finish } from "./epilogue.js";
import { splitsToFill } from "./split.js";
import { sizesOf, type ProductSizes } from "./tiling.js";

/** How many registers a thread needs beside each of its sums, from fewest to most. */
export const LOADS = ["light", "one matrix", "heavy", "heaviest"] as const;
export type Load = (typeof LOADS)[number];

export interface ProductProblem extends ProductSizes {
  /** Both factors can be read 16 bytes at a time. */
  readonly isAligned: boolean;
  /** Both factors have their neighbours in memory along the inner axis. */
  readonly isAlongK: boolean;
  readonly load: Load;
  readonly maySplit: boolean;
  /** The products of the batch read parts of the same factors, which then mostly come from the cache. */
  readonly sharesFactors?: boolean;
  /** The kernel cannot be persistent, and gets a block for each tile. */
  readonly hasBlockForEachTile?: boolean;
}

/** `SWAP`, `NO_TMA` and `DOT` are those of `ProductConstants`. */
export type ProductTiling = {
  readonly BM: number;
  readonly BN: number;
  readonly BK: number;
  readonly SWAP?: number;
  readonly NO_TMA?: number;
  readonly DOT?: number;
  /** With 1, each block takes tiles until none is left, and the loads of its next overlap the epilogue of this one. */
  readonly PERSISTENT?: number;
  readonly warps?: number;
  readonly stages?: number;
  /** The inner axis is split, so as to give up to this many blocks for each multiprocessor. */
  readonly fill?: number;
};

export const tilesOf = ({ BM, BN }: ProductTiling, { batch, m, n }: ProductSizes): number =>
  batch * cdiv(m, BM) * cdiv(n, BN);

export function splitsOf(tiling: ProductTiling, sizes: ProductSizes, machine: Machine): number {
  return tiling.fill ? splitsToFill(machine, tilesOf(tiling, sizes), cdiv(sizes.k, tiling.BK), tiling.fill) : 1;
}

/** Whether the compiler will see that rows or columns of `x` can be read 16 bytes at a time. */
export function isAligned(x: Tensor): boolean {
  const { start, sizes, steps } = viewOf(x);
  const isWhole = (elements: number): boolean => (elements * bytesOf(x.dtype.name)) % ALIGNMENT === 0;
  const hasRuns = steps.slice(-2).includes(1);
  return hasRuns && start % ALIGNMENT === 0 && steps.every((step, axis) => isWhole(step === 1 ? sizes[axis] : step));
}

/** The limits are where tiles were seen to spill on sm_90a and sm_100a. */
export function loadOf(finish: Finish, sums: DType<number>): Load {
  const outputs = outputsOf(finish);
  const inputs = [finish.c, ...Object.values(finish.operands)].filter(isTensor).map((x) => withRankAtLeast(x, 2));
  const rows = inputs.filter((x) => spreadOf(x) === "row");
  const matrices = inputs.filter((x) => spreadOf(x) === "matrix");
  const weights = matrices.map(({ dtype }) => (bytesOf(dtype.name) <= 2 ? 1 : 2));
  const held = weights.reduce((sum: number, weight) => sum + weight, rows.length + outputs.length - 1);
  const hasLongWords = [...inputs, ...outputs].some(({ dtype }) => bytesOf(dtype.name) === 8);
  if (sums === i64 || held > 3 || (hasLongWords && (sums !== f64 || matrices.length > 0))) return "heaviest";
  // What is done to a product of integers is done in 64 bits, unless it ends in a float.
  const mayWiden = !isFloat(sums.name) && !isFloat(outputs[0].dtype.name);
  const isFinished = finish.epilogue !== undefined || finish.alpha !== undefined || finish.c !== undefined;
  if (sums === f64 || (mayWiden && isFinished) || held > 1) return "heavy";
  if (matrices.length === 0) return "light";
  return !finish.epilogue && isAligned(matrices[0]) ? "one matrix" : "heavy";
}

/** `a` and `b` have two axes or more. */
export function problemOf(a: Tensor, b: Tensor, finish: Finish, sums: DType<number>): ProductProblem {
  const batch = elementCount(outputsOf(finish)[0].shape.slice(0, -2));
  return {
    ...sizesOf(a, b, batch),
    isAligned: isAligned(a) && isAligned(b),
    isAlongK: a.strides.at(-1) === 1 && b.strides.at(-2) === 1,
    load: loadOf(finish, sums),
    // The partial sums of a product of bytes are `i32`.
    maySplit: sums !== i64,
  };
}
