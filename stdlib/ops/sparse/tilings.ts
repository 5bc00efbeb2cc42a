/** The default tilings of the block-sparse products: those of dense ones, cut down until they divide a stored block. */
import { bytesOf } from "../../../core/dtypes.js";
import type { Machine } from "../../registry/context.js";
import { distinctTilings } from "../../registry/offers.js";
import { defineTilings } from "../../registry/tilings.js";
import { DEFAULTS } from "../defaults/sparse.js";
import { candidatesFor, sharedBytesOf, stageBytes } from "../matmul/candidates.js";
import { estimatedMicroseconds, mostPromising } from "../matmul/estimate.js";
import type { ProductProblem, ProductTiling } from "../matmul/problem.js";
import { divisorUpTo } from "../shared/sizes.js";

/**
 * A batch of dense products. Where a factor is sparse, there is one for each column of blocks, of the mean depth. Where
 * the result is, there is one for each stored block.
 */
export interface SparseProblem extends ProductProblem {
  readonly sparse: "factor" | "result";
  readonly blockSize: number;
}

function withinBlock(dense: ProductTiling, machine: Machine, problem: SparseProblem): ProductTiling {
  const divisor = (extent: number): number => divisorUpTo(problem.blockSize, extent);
  const BM = problem.sparse === "result" ? divisor(dense.BM) : dense.BM;
  const BK = problem.sparse === "factor" ? divisor(dense.BK) : dense.BK;
  const tiles = { BM, BN: divisor(dense.BN), BK };
  // Below this, more warps would only repeat the work of others.
  const warps = tiles.BM * tiles.BN <= 128 * 64 ? Math.min(dense.warps ?? 4, 4) : dense.warps;
  if (!dense.PERSISTENT) return { ...tiles, warps: dense.warps, stages: dense.stages };
  // The blocks differ in length, so they are not persistent. A second on the multiprocessor hides the epilogue.
  const stages = Math.min(6, Math.floor(sharedBytesOf(machine) / 2 / stageBytes(tiles, problem)));
  return { ...tiles, warps, stages: Math.max(3, stages) };
}

function space(machine: Machine, problem: SparseProblem): ProductTiling[] {
  // A tile is cut to the block's size anyway, and must not first be cut to the mean depth.
  const dense = candidatesFor(machine, { ...problem, k: Math.max(problem.k, problem.blockSize) });
  const cut = dense.filter(({ BM }) => BM >= 16).map((tiling) => withinBlock(tiling, machine, problem));
  return mostPromising(distinctTilings(cut), problem, machine);
}

export const SPARSE_TILINGS = defineTilings<SparseProblem, ProductTiling>({
  defaults: DEFAULTS,
  kind: ({ sparse, blockSize, dtype, isAligned }) =>
    `sparse ${sparse}, blocks of ${blockSize}, ${8 * bytesOf(dtype)} bits${isAligned ? "" : ", unaligned"}`,
  sizes: ["batch", "m", "k"],
  space,
  rule: (machine, problem) => space(machine, problem)[0],
  work: estimatedMicroseconds,
});
