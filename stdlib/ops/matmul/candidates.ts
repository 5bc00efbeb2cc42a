/** The tiles that suit each kind of GPU, and which of them a product can have without spilling. */
import { describeGpu } from "../../../compiler/targets/index.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Machine } from "../../registry/context.js";
import { hasWarpgroups } from "../shared/machines.js";
import { isMultipliedNarrow } from "../shared/precision.js";
import { powerOfTwoFrom, powerOfTwoWithin } from "../shared/sizes.js";
import { splitsOf, type Load, type ProductProblem, type ProductTiling } from "./problem.js";

/** `depth` is the tile's extent along the inner axis in bytes, so that one list serves all dtypes. */
type Tile = Omit<ProductTiling, "BK" | "fill"> & { readonly depth: number; readonly warps: number };

/** A way in which GPUs multiply. */
interface Engine {
  /** The largest first. */
  readonly tiles: readonly Tile[];
  /** The most sums that a thread may hold. */
  readonly mostSums: Readonly<Record<Load, number>>;
  readonly fills: readonly number[];
  /** Its other tiles waste too much on a single row, whatever the layout of `b`. */
  readonly needsDots?: boolean;
}

/** One row, times a matrix whose neighbours in memory lie along the inner axis. */
const DOTS: readonly Tile[] = [
  { BM: 1, BN: 16, depth: 512, warps: 4, stages: 8, DOT: 1, NO_TMA: 1 },
  { BM: 1, BN: 4, depth: 2048, warps: 4, stages: 6, DOT: 1, NO_TMA: 1 },
];

/** The same where loads run only one step ahead, and it takes many resident blocks to keep the memory busy. */
const SHALLOW_DOT: Tile = { BM: 1, BN: 4, depth: 2048, warps: 4, DOT: 1 };

/** Few rows, on `mma.sync`. The time goes into reading `b`, so the rings are deep and the blocks many. */
const NARROW: readonly Tile[] = [
  { BM: 16, BN: 32, depth: 256, warps: 2, stages: 8, SWAP: 1 },
  { BM: 8, BN: 64, depth: 256, warps: 4, stages: 6, SWAP: 1, NO_TMA: 1 },
  { BM: 8, BN: 16, depth: 256, warps: 1, stages: 8, SWAP: 1, NO_TMA: 1 },
];

/** `wgmma` and `tcgen05`, fed by TMA. Each ring has at most 192 KiB, which leaves room to stage the result. */
const WARPGROUPS: Engine = {
  tiles: [
    { BM: 128, BN: 256, depth: 128, warps: 8, stages: 4, PERSISTENT: 1 },
    { BM: 128, BN: 192, depth: 128, warps: 8, stages: 4, PERSISTENT: 1 },
    { BM: 128, BN: 128, depth: 128, warps: 8, stages: 6, PERSISTENT: 1 },
    { BM: 128, BN: 64, depth: 128, warps: 8, stages: 8, PERSISTENT: 1 },
    { BM: 64, BN: 128, depth: 128, warps: 4, stages: 8, PERSISTENT: 1 },
    { BM: 64, BN: 64, depth: 128, warps: 4, stages: 12, PERSISTENT: 1 },
    { BM: 64, BN: 32, depth: 256, warps: 4, stages: 8, PERSISTENT: 1 },
    { BM: 32, BN: 128, depth: 128, warps: 4, stages: 9, PERSISTENT: 1, SWAP: 1 },
    { BM: 32, BN: 64, depth: 256, warps: 4, stages: 8, PERSISTENT: 1, SWAP: 1 },
    { BM: 16, BN: 64, depth: 256, warps: 4, stages: 9, PERSISTENT: 1, SWAP: 1 },
    ...NARROW,
    ...DOTS,
  ],
  mostSums: { light: 128, "one matrix": 128, heavy: 64, heaviest: 32 },
  fills: [1],
};

/** `mma.sync`, from sm_80 on. The first tile needs the shared memory of an A100. */
const WARPS: Engine = {
  tiles: [
    { BM: 128, BN: 256, depth: 128, warps: 8, stages: 3 },
    { BM: 128, BN: 128, depth: 64, warps: 4, stages: 3 },
    { BM: 128, BN: 128, depth: 128, warps: 8, stages: 4 },
    { BM: 64, BN: 128, depth: 128, warps: 4, stages: 4 },
    { BM: 64, BN: 64, depth: 128, warps: 4, stages: 5 },
    { BM: 32, BN: 64, depth: 256, warps: 4, stages: 4 },
    ...NARROW,
    ...DOTS,
  ],
  mostSums: { light: 128, "one matrix": 64, heavy: 64, heaviest: 32 },
  fills: [1, 2],
};

/** For factors that pass through registers, or are multiplied there: unaligned ones, `f32` and `f64`, and on sm_75. */
const REGISTERS: Engine = {
  tiles: [
    { BM: 128, BN: 128, depth: 64, warps: 8 },
    { BM: 64, BN: 64, depth: 64, warps: 4 },
    { BM: 32, BN: 64, depth: 64, warps: 4 },
    { BM: 32, BN: 32, depth: 64, warps: 4 },
    { BM: 16, BN: 64, depth: 64, warps: 4 },
    { BM: 16, BN: 16, depth: 128, warps: 4 },
    { BM: 4, BN: 128, depth: 128, warps: 4 },
  ],
  mostSums: { light: 64, "one matrix": 32, heavy: 32, heaviest: 16 },
  fills: [1, 2, 4],
  needsDots: true,
};

/** MFMA, with waves of 64. A step's tiles take at most 48 KiB of LDS, and wait in registers for one step. */
const MFMA: Engine = {
  tiles: [
    { BM: 256, BN: 128, depth: 128, warps: 8 },
    { BM: 128, BN: 128, depth: 128, warps: 4 },
    { BM: 128, BN: 64, depth: 128, warps: 4 },
    { BM: 64, BN: 64, depth: 128, warps: 4 },
    { BM: 32, BN: 64, depth: 256, warps: 4 },
    { BM: 32, BN: 32, depth: 256, warps: 4 },
    { BM: 16, BN: 64, depth: 256, warps: 4 },
    { BM: 16, BN: 32, depth: 256, warps: 2 },
    SHALLOW_DOT,
  ],
  mostSums: { light: 64, "one matrix": 64, heavy: 32, heaviest: 16 },
  fills: [1, 2, 4],
};

/** WMMA, with waves of 32. A thread has 256 registers, so 128 by 128 takes 8 waves. */
const WMMA: Engine = {
  tiles: [
    { BM: 128, BN: 128, depth: 64, warps: 8 },
    { BM: 128, BN: 64, depth: 64, warps: 8 },
    { BM: 64, BN: 64, depth: 64, warps: 4 },
    { BM: 32, BN: 64, depth: 128, warps: 4 },
    { BM: 16, BN: 64, depth: 128, warps: 4 },
    { BM: 16, BN: 32, depth: 128, warps: 2 },
    SHALLOW_DOT,
  ],
  mostSums: { light: 64, "one matrix": 32, heavy: 32, heaviest: 16 },
  fills: [1, 2, 4],
};

/** `simdgroup_matrix`, with 32 KiB of threadgroup memory. MLX's products too have sides of 32 and 64, on 2 or 4 groups. */
const SIMDGROUPS: Engine = {
  tiles: [
    { BM: 64, BN: 64, depth: 64, warps: 4 },
    { BM: 64, BN: 32, depth: 64, warps: 4 },
    { BM: 32, BN: 64, depth: 64, warps: 2 },
    { BM: 32, BN: 32, depth: 64, warps: 4 },
    { BM: 16, BN: 32, depth: 128, warps: 2 },
    { BM: 8, BN: 32, depth: 128, warps: 2 },
  ],
  mostSums: { light: 32, "one matrix": 32, heavy: 32, heaviest: 16 },
  fills: [1, 2, 4],
  needsDots: true,
};

/** Whether tensor cores or their like multiply this dtype, and not the ordinary lanes. */
export function hasMatrixUnits(machine: Machine, dtype: ProductProblem["dtype"]): boolean {
  if (machine.deviceType === "metal") return false;
  const takesTf32 = machine.deviceType === "cuda" && machine.target !== "sm_75";
  return isMultipliedNarrow(machine, dtype) || (dtype === "tf32" && takesTf32);
}

function engineOf(machine: Machine, { dtype, isAligned, isAlongK }: ProductProblem): Engine {
  const { deviceType, target } = machine;
  if (deviceType === "metal") return SIMDGROUPS;
  if (!isAligned) return REGISTERS;
  if (deviceType === "hip" && target.startsWith("gfx9")) return MFMA;
  if (!hasMatrixUnits(machine, dtype) || target === "sm_75") return REGISTERS;
  if (deviceType === "hip") return WMMA;
  // The tensor cores can transpose only elements of 16 bits.
  if (bytesOf(dtype) !== 2 && !isAlongK) return REGISTERS;
  return hasWarpgroups(machine) ? WARPGROUPS : WARPS;
}

/** Barriers and the like take some shared memory beside a ring. */
const RESERVED_BYTES = 3 * 1024;
const LEAST_STAGES = 3;

/** Of one stage. Shared memory holds a tile at its padded size. */
export const stageBytes = ({ BM, BN, BK }: ProductTiling, { dtype }: ProductProblem): number =>
  (powerOfTwoFrom(BM) + powerOfTwoFrom(BN)) * BK * bytesOf(dtype);

export const sharedBytesOf = ({ target }: Machine): number =>
  (describeGpu(target)?.maxSharedBytes ?? 0) - RESERVED_BYTES;

/** The tile for this dtype, no deeper than the product, with as many of its stages as fit; if enough do. */
function fitted({ depth, ...tile }: Tile, machine: Machine, problem: ProductProblem): ProductTiling | undefined {
  const bytes = bytesOf(problem.dtype);
  const BK = Math.max(16, 64 / bytes, Math.min(depth / bytes, powerOfTwoFrom(problem.k)));
  const tiling = { ...tile, BK };
  if (tile.stages === undefined) return tiling;
  const fitting = Math.floor(sharedBytesOf(machine) / stageBytes(tiling, problem));
  if (fitting < LEAST_STAGES) return undefined;
  const stages = Math.min(tile.stages, fitting);
  if (tile.PERSISTENT && !problem.hasBlockForEachTile) return { ...tiling, stages };
  const { PERSISTENT, ...plain } = tiling;
  // A ring that a block cannot fill only keeps other blocks off the multiprocessor.
  if (cdiv(problem.k, BK) <= LEAST_STAGES) return { ...plain, stages: LEAST_STAGES };
  // In place of the next tile's loads, a second block then hides the epilogue, where there is room for one.
  const halved = Math.floor(fitting / 2);
  return { ...plain, stages: PERSISTENT && halved >= LEAST_STAGES ? Math.min(stages, halved) : stages };
}

/** For one row, where loads run only one step ahead. A tile of `b` is whole cache lines, along whichever axis they lie. */
function plainDot({ deviceType }: Machine, { dtype, k, isTransposed }: ProductProblem): ProductTiling {
  const bytes = bytesOf(dtype);
  const [BN, depth] = isTransposed ? [4, 1024 / bytes] : [128 / bytes, Math.min(128, 32 * bytes)];
  // With 32 elements of 16 bits for each thread, `ptxas` puts off loads or spills in order to fit more blocks.
  const warps = deviceType === "cuda" && !isTransposed && bytes === 2 ? 8 : 4;
  return { BM: 1, BN, BK: powerOfTwoWithin(k, 16, depth), warps, DOT: 1 };
}

/** Every tiling that this product can have on this GPU. There is always one that does not split. */
export function candidatesFor(machine: Machine, problem: ProductProblem): ProductTiling[] {
  const { tiles, mostSums, fills, needsDots } = engineOf(machine, problem);
  const lanes = describeGpu(machine.target)?.waveSize ?? 32;
  const suits = ({ BM, BN, warps, SWAP, DOT }: Tile): boolean => {
    if (DOT) return problem.m === 1 && problem.isAlongK;
    // Matrix instructions would pad so few rows.
    if (BM < 8 && hasMatrixUnits(machine, problem.dtype)) return false;
    if ((SWAP && problem.m > 2 * BM) || BM > Math.max(32, 2 * powerOfTwoFrom(problem.m))) return false;
    return (BM * BN) / (warps * lanes) <= mostSums[problem.load];
  };
  const whole =
    needsDots && problem.m === 1
      ? [plainDot(machine, problem)]
      : tiles.filter(suits).flatMap((tile) => fitted(tile, machine, problem) ?? []);
  const split = problem.maySplit ? whole.flatMap((tiling) => fills.map((fill) => ({ ...tiling, fill }))) : [];
  return [...whole, ...split.filter((tiling) => splitsOf(tiling, problem, machine) > 1)];
}
