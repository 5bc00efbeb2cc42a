/** The default tilings of the block-sparse products: those of dense ones, cut down until they divide a stored block. */
import { bytesOf } from "../../../core/dtypes.js";
import type { Machine } from "../../registry/context.js";
import { distinctTilings } from "../../registry/offers.js";
import { defineTilings } from "../../registry/tilings.js";
import { DEFAULTS } from "../defaults/sparse.js";
import { candidatesFor } from "../matmul/candidates.js";
import { estimatedMicroseconds, mostPromising } from "../matmul/estimate.js";
import type { ProductProblem, ProductTiling } from "../matmul/problem.js";
import { divisorUpTo, powerOfTwoFrom } from "../shared/sizes.js";

/**
 * A batch of dense products. Where a factor is sparse, there is one for each column of blocks, of the mean depth. Where
 * the result is, there is one for each stored block.
 */
export interface SparseProblem extends ProductProblem {
  readonly sparse: "factor" | "result";
  readonly blockSize: number;
}

function withinBlock(
  { BM, BN, BK, warps, stages }: ProductTiling,
  { sparse, blockSize }: SparseProblem,
): ProductTiling {
  const divisor = (extent: number): number => divisorUpTo(blockSize, extent);
  const tiles = sparse === "factor" ? { BM, BK: divisor(BK) } : { BM: divisor(BM), BK };
  return { ...tiles, BN: divisor(BN), warps, stages };
}

const asDense = (problem: SparseProblem): ProductProblem => ({
  ...problem,
  sharesFactors: true,
  hasBlockForEachTile: true,
});

function space(machine: Machine, problem: SparseProblem): ProductTiling[] {
  // A pattern with few blocks has a small mean depth, but a tile may still be as deep as a block.
  const k = Math.max(problem.k, problem.blockSize);
  // The sparse kernels have no form for a single row.
  const m = Math.max(problem.m, 16);
  const dense = candidatesFor(machine, { ...asDense(problem), m, k }).filter(({ BM }) => BM >= 16);
  // A tile that is cut across leaves some of its warps with nothing of their own to do.
  const narrow = dense.filter(({ BN }) => BN <= Math.max(64, powerOfTwoFrom(problem.blockSize)));
  return mostPromising(
    distinctTilings(narrow.map((tiling) => withinBlock(tiling, problem))),
    asDense(problem),
    machine,
  );
}

export const SPARSE_TILINGS = defineTilings<SparseProblem, ProductTiling>({
  defaults: DEFAULTS,
  kind: ({ sparse, blockSize, dtype, isAligned }) =>
    `sparse ${sparse}, blocks of ${blockSize}, ${8 * bytesOf(dtype)} bits${isAligned ? "" : ", unaligned"}`,
  sizes: ["batch", "m", "k"],
  space,
  rule: (machine, problem) => space(machine, problem)[0],
  work: (tiling, problem, machine) => estimatedMicroseconds(tiling, asDense(problem), machine),
});
