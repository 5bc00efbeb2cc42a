/** The tiles of a mixture of experts. */
import { bytesOf, type DTypeName } from "../../../../core/dtypes.js";
import { cdiv } from "../../../../runtime/launch/grid.js";
import type { Machine } from "../../../registry/context.js";
import { defineTilings } from "../../../registry/tilings.js";
import { cpuProductTiles, type ProductTiles } from "../../cpu-tilings.js";
import { DEFAULTS as ONE_TOKEN_DEFAULTS } from "../../defaults/experts-one-token.js";
import { DEFAULTS } from "../../defaults/experts.js";
import { hasWarpgroups } from "../../shared/machines.js";
import { isMultipliedNarrow } from "../../shared/precision.js";
import { powerOfTwoWithin } from "../../shared/sizes.js";
import type { RowTiles } from "./one-token.js";

/** One of the two products. The gate's keeps two sums, each of `BN` columns. */
export interface ExpertProblem {
  readonly stage: "gate" | "down";
  /** Of the weights. */
  readonly dtype: DTypeName;
  /** Both factors can be loaded 16 bytes at a time. */
  readonly isAligned: boolean;
  readonly experts: number;
  /** The mean number of an expert's assignments. */
  readonly rows: number;
  readonly columns: number;
  readonly depth: number;
}

export type ExpertTiles = ProductTiles & {
  readonly TRANSPOSED?: boolean;
  readonly warps?: number;
  readonly stages?: number;
  /** The blocks for each multiprocessor. */
  readonly fill: number;
};

const sumsOf = ({ stage }: Pick<ExpertProblem, "stage">): number => (stage === "gate" ? 2 : 1);

/** Whether the loads have warps of their own, which run ahead from one tile into the next. */
const isStreamed = (machine: Machine, { dtype, isAligned }: ExpertProblem): boolean =>
  hasWarpgroups(machine) && isAligned && bytesOf(dtype) === 2;

/** The CPU's threads are not equally fast, so each takes many blocks. A GPU holds up to this many at once. */
const CPU_FILL = 32;
const GPU_FILL = 4;

function cpuTiles({ processors }: Machine, { experts, rows, columns, depth, dtype }: ExpertProblem): ExpertTiles {
  const batch = Math.ceil(Math.min(experts, rows * experts));
  const sizes = { batch, m: Math.ceil(rows), n: columns, k: depth, dtype, isTransposed: true };
  return { ...cpuProductTiles(sizes, processors), fill: CPU_FILL };
}

/** `width` counts the columns of all the sums. */
function streamedTiles(problem: ExpertProblem, BM: number, width: number, BK: number, warps: number): ExpertTiles {
  return { BM, BN: width / sumsOf(problem), BK, TRANSPOSED: BM < 128, warps, fill: 1 };
}

/** Experts get more or fewer rows than the mean, and one that needs a second tile reads its weights twice. */
const heightFor = ({ rows }: ExpertProblem, most: number): number => powerOfTwoWithin(1.5 * rows, 16, most);

function streamedSpace(problem: ExpertProblem): ExpertTiles[] {
  const BM = heightFor(problem, 128);
  const narrow = (height: number, width: number, BK: number) => streamedTiles(problem, height, width, BK, 4);
  if (BM === 16) {
    const least = 64 * sumsOf(problem);
    return [narrow(16, 128, 128), narrow(16, least, 256), narrow(16, 256, 64), { ...narrow(16, least, 64), fill: 2 }];
  }
  const wide = streamedTiles(problem, BM, 256, 64, BM === 32 ? 4 : 8);
  if (BM < 128) return [narrow(BM, 128, 128), wide, narrow(2 * BM, 128, 64)];
  return [wide, streamedTiles(problem, 128, 128, 64, 8), narrow(128, 128, 64)];
}

function plainTiles(machine: Machine, problem: ExpertProblem): ExpertTiles {
  const { dtype, columns, isAligned } = problem;
  const isLarge = isMultipliedNarrow(machine, dtype) && bytesOf(dtype) === 2 && isAligned;
  const side = isLarge && machine.deviceType === "cuda" ? 128 : 64;
  const BM = powerOfTwoWithin(problem.rows, 16, side);
  const BN = powerOfTwoWithin(columns, 16, problem.stage === "gate" ? 64 : side);
  return { BM, BN, BK: Math.max(16, 64 / bytesOf(dtype)), warps: 4, fill: GPU_FILL };
}

function plainSpace(machine: Machine, problem: ExpertProblem): ExpertTiles[] {
  const usual = plainTiles(machine, problem);
  const { BM, BN, BK } = usual;
  const others = [{ BK: 2 * BK }, { BN: Math.max(16, BN / 2) }, { BM: Math.max(16, BM / 2) }];
  const byDevice = {
    cuda: [{ BN: 2 * BN, warps: 8 }, { stages: 4 }],
    hip: [{ BM: 2 * BM, warps: 8 }],
    metal: [{ warps: 8 }],
  };
  const own = machine.deviceType && machine.deviceType in byDevice ? byDevice[machine.deviceType as "hip"] : [];
  return [...others, ...own].map((change) => ({ ...usual, ...change }));
}

/** How many tiles of rows the experts have, if tokens choose them at random. */
function expectedTiles({ experts, rows }: ExpertProblem, BM: number): number {
  const chosen = 1 - Math.exp(-rows);
  return experts * Math.max(chosen, chosen * (rows / BM + 0.5));
}

export const EXPERT_TILINGS = defineTilings<ExpertProblem, ExpertTiles>({
  defaults: DEFAULTS,
  kind: ({ stage, dtype, isAligned }) => `${stage}, ${bytesOf(dtype)} bytes${isAligned ? "" : ", unaligned"}`,
  sizes: ["rows", "experts"],
  space(machine, problem) {
    if (machine.deviceType !== "cpu") {
      return isStreamed(machine, problem) ? streamedSpace(problem) : plainSpace(machine, problem);
    }
    const usual = cpuTiles(machine, problem);
    return [64, 256].flatMap((BN) => [128, 256].map((BK) => ({ ...usual, BN, BK })));
  },
  rule(machine, problem) {
    if (machine.deviceType === "cpu") return cpuTiles(machine, problem);
    return isStreamed(machine, problem) ? streamedSpace(problem)[0] : plainTiles(machine, problem);
  },
  work({ BM, BN, BK, fill }, problem, { processors }) {
    const tiles = expectedTiles(problem, BM) * cdiv(problem.columns, BN);
    return Math.ceil(tiles / (processors * fill)) * cdiv(problem.depth, BK);
  },
});

export interface OneTokenProblem extends Pick<ExpertProblem, "stage" | "dtype" | "isAligned" | "depth"> {
  /** How many sums there are to share among the blocks. */
  readonly columns: number;
}

type OneTokenTiles = RowTiles & { readonly warps: number };

/** Each thread keeps 32 partial sums of each product at the most. */
function rowTiles({ dtype, isAligned, depth }: OneTokenProblem, BN: number, BK: number): OneTokenTiles {
  const widest = isAligned && bytesOf(dtype) <= 2 ? BK : BK / 4;
  return { BN, BK: powerOfTwoWithin(depth, 64, widest), warps: 4 };
}

export const ONE_TOKEN_TILINGS = defineTilings<OneTokenProblem, OneTokenTiles>({
  defaults: ONE_TOKEN_DEFAULTS,
  kind: ({ stage, dtype, isAligned }) => `${stage}, ${bytesOf(dtype)} bytes${isAligned ? "" : ", unaligned"}`,
  sizes: ["columns", "depth"],
  space: (_, problem) => [rowTiles(problem, 4, 1024), rowTiles(problem, 4, 512), rowTiles(problem, 8, 256)],
  rule: (_, problem) => rowTiles(problem, 8, 512),
  work: ({ BN, BK }, { columns, depth }) => cdiv(columns, BN) * cdiv(depth, BK),
});
