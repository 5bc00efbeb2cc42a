/** What the tilings of all the quantised products depend on. */
import { storedBitsOf, type DTypeName } from "../../../../core/dtypes.js";
import { cdiv } from "../../../../runtime/launch/grid.js";
import type { Tensor } from "../../../../runtime/tensor/tensor.js";
import { viewOf } from "../../../../runtime/tensor/view.js";
import type { Machine } from "../../../registry/context.js";
import { hasWarpgroups } from "../../shared/machines.js";
import { powerOfTwoFrom, powerOfTwoWithin } from "../../shared/sizes.js";
import { splitsOf, type QuantizedTiling, type Sizes } from "../product.js";
import { WHOLE } from "../scales.js";

export interface Problem extends Sizes {
  /** That of the operands of the matrix instruction. */
  readonly dtype: DTypeName;
  /** How many elements along K share their scales. */
  readonly depth: number;
  /** The weights have their neighbours in memory along K. */
  readonly isTransposed: boolean;
  /** Both factors can be read in vectors of 16 bytes. */
  readonly isAligned: boolean;
}

const VECTOR_BYTES = 16;
/** That of the usual group of scales, so that each slice has one scale. */
const SLICE_DEPTH = 128;

/** Whether the rows of a matrix are contiguous, and whole vectors of 16 bytes. */
export function hasAlignedRows(x: Tensor): boolean {
  const { sizes, steps, byteOffset, skipped } = viewOf(x);
  const isWhole = (count: number): boolean => (count * storedBitsOf(x.dtype.name)) % (8 * VECTOR_BYTES) === 0;
  return steps[1] === 1 && !skipped && byteOffset % VECTOR_BYTES === 0 && isWhole(sizes[1]) && isWhole(steps[0]);
}

/** Whether tiles whose depth is a power of two lie within groups of this depth, or are made of such groups. */
export const isRegularDepth = (depth: number): boolean =>
  depth === WHOLE || (depth >= 16 && depth === powerOfTwoFrom(depth));

/** From sm_80 on, NVIDIA's GPUs copy to shared memory in the background, which deep tiles rely on. */
export const hasPipelines = ({ deviceType, target }: Machine): boolean => deviceType === "cuda" && target !== "sm_75";

/** Up to this many rows, the time goes into reading the weights. */
export const FEW_ROWS = 16;
/** Up to this many, one tile has all the rows. */
export const SOME_ROWS = 64;

/**
 * For few rows: narrow, deep tiles of which each warp takes a slice, from those for most columns to those for fewest.
 * A block lasts only a few trips, so it is best if all are resident at once.
 */
export function slicedTilings(machine: Machine, { m, dtype, isTransposed }: Problem): QuantizedTiling[] {
  // The threads multiply f32 by themselves, so they gain nothing from whole instructions of 8 rows.
  const BM = m === 1 || dtype === "f32" ? powerOfTwoWithin(m, 1, 4) : powerOfTwoWithin(m, 8, FEW_ROWS);
  // Along n, a tile's rows are too short for the threads' copies to use whole lines.
  const byThreads = isTransposed ? { NO_TMA: 1 } : {};
  const sliced = (BN: number, warps: number, stages: number): QuantizedTiling => ({
    BM,
    BN,
    BK: SLICE_DEPTH * warps,
    SLICES: warps,
    warps,
    stages: hasWarpgroups(machine) ? stages : undefined,
  });
  const deepest = hasWarpgroups(machine) ? 8 : 4;
  return [
    { ...sliced(32, 2, 3), ...byThreads },
    sliced(32, 4, 3),
    sliced(32, deepest, m > 8 ? 3 : 4),
    sliced(16, deepest, 4),
    { ...sliced(32, 4, 3), ...byThreads, fill: 3 },
  ];
}

/** The one of `slicedTilings` that gives each multiprocessor enough warps. */
export function slicedRule(machine: Machine, problem: Problem): QuantizedTiling {
  const columns = problem.n / machine.processors;
  const position = [128, 40, 18, 8, 0].findIndex((least) => columns >= least);
  return slicedTilings(machine, problem)[position];
}

/** For GPUs and tensors that the large tiles do not suit. They fit in the registers of any. */
export function modestTilings({ m, n }: Sizes, BK: number, side = 64): QuantizedTiling[] {
  const BM = powerOfTwoWithin(m, 16, side);
  const BN = powerOfTwoWithin(n, 16, side);
  return [
    { BM, BN, BK, warps: 4, fill: 2 },
    { BM, BN, BK, warps: 8, fill: 2 },
    { BM, BN: Math.max(16, BN / 2), BK, warps: 4, fill: 2 },
  ];
}

/** A multiprocessor reads about this many weights in the time that it takes to start and end a kernel. */
const WEIGHTS_PER_LAUNCH = 100_000;

/** The weights that the busiest multiprocessor reads, and as many again as make up for the launches. */
export function workOf(tiling: QuantizedTiling, sizes: Sizes, machine: Machine): number {
  const { BM, BN, BK, stages = 3 } = tiling;
  const splits = splitsOf(machine, tiling, sizes);
  const load = (cdiv(sizes.m, BM) * cdiv(sizes.n, BN) * splits) / machine.processors;
  // Where memory is the limit, idle multiprocessors leave their share of it to the others.
  const waves = sizes.m <= FEW_ROWS ? (load + Math.ceil(load)) / 2 : Math.ceil(load);
  // Each block first fills its pipeline.
  const steps = cdiv(cdiv(sizes.k, BK), splits) + stages;
  return waves * steps * BN * BK + WEIGHTS_PER_LAUNCH * (splits > 1 ? 2 : 1);
}
