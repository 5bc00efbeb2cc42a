/** How the kernels of the fused linear cross-entropy divide the logits among blocks. */
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Machine } from "../../registry/context.js";
import { combinations, defineTilings, type ChosenTiling } from "../../registry/tilings.js";
import { cpuProductTiles } from "../cpu-tilings.js";
import { DEFAULTS } from "../defaults/logits.js";
import { isMultipliedNarrow } from "../shared/precision.js";
import { hasAlignedRows } from "../shared/rows.js";
import { powerOfTwoWithin } from "../shared/sizes.js";
import { range } from "../shared/views.js";
import type { Head } from "./logits.js";

interface Problem {
  readonly dtype: DTypeName;
  /** Both operands have their features in runs of 16 bytes, so TMA can copy them. */
  readonly isAligned: boolean;
  readonly isTransposed: boolean;
  /** A bias or a soft cap takes further registers. */
  readonly isPlain: boolean;
  readonly rows: number;
  readonly classes: number;
  readonly features: number;
}

type Tiles = Readonly<Record<"BM" | "BN" | "BK", number> & { warps?: number; stages?: number }>;

/** A block takes up to this many tiles of classes, so that the loads for one overlap the use of the one before. */
const LONGEST_SHARE = 8;
/** What starting a block costs, in tiles. */
const BLOCK_COST = 0.2;

/** The number of parts of the classes that makes the last wave of blocks end soonest, and how soon, in tiles. */
function divisionOf({ BM, BN }: Tiles, problem: Problem, machine: Machine): { parts: number; time: number } {
  const across = cdiv(problem.classes, BN);
  const divisions = range(LONGEST_SHARE).map((i) => {
    const parts = Math.max(1, cdiv(across, i + 1));
    const waves = cdiv(parts * cdiv(problem.rows, BM), machine.processors);
    return { parts, time: waves * (cdiv(across, parts) + BLOCK_COST) };
  });
  return divisions.reduce((best, each) => (each.time < best.time ? each : best));
}

const hasLargeTiles = (machine: Machine, { dtype, isAligned }: Problem): boolean =>
  machine.deviceType === "cuda" && isAligned && isMultipliedNarrow(machine, dtype);

function ruleOf(machine: Machine, problem: Problem): Tiles {
  const { rows, classes, features, dtype, isTransposed } = problem;
  if (machine.deviceType === "cpu") {
    return cpuProductTiles({ batch: 1, m: rows, n: classes, k: features, dtype, isTransposed }, machine.processors);
  }
  const BK = Math.max(16, 64 / bytesOf(dtype));
  if (hasLargeTiles(machine, problem) && rows > 64) return { BM: 128, BN: 128, BK, warps: 8 };
  return { BM: powerOfTwoWithin(rows, 16, dtype === "f64" ? 32 : 64), BN: 64, BK, warps: 4 };
}

function spaceOf(machine: Machine, problem: Problem): Tiles[] {
  const { BM, BK } = ruleOf(machine, problem);
  if (machine.deviceType === "cpu") return combinations<Tiles>({ BM: [BM], BN: [64, 128, 256], BK: [128, 256] });
  if (machine.deviceType === "metal") return combinations<Tiles>({ BM: [32, 64], BN: [32, 64], BK: [BK], warps: [4] });
  if (!hasLargeTiles(machine, problem)) {
    return combinations<Tiles>({ BM: [BM], BN: [64, 128], BK: [BK, 2 * BK], warps: [4, 8] });
  }
  return [
    { BM: 128, BN: 128, BK: 2 * BK, warps: 8 },
    { BM: 128, BN: 256, BK, warps: 8 },
    { BM: 128, BN: 256, BK: 2 * BK, warps: 8 },
  ];
}

const TILINGS = defineTilings<Problem, Tiles>({
  defaults: DEFAULTS,
  kind: ({ dtype, isAligned, isPlain }) =>
    `${bytesOf(dtype)} bytes${isAligned ? "" : ", unaligned"}${isPlain ? "" : ", bias or cap"}`,
  sizes: ["rows", "classes", "features"],
  space: spaceOf,
  rule: ruleOf,
  work: (tiles, problem, machine) => divisionOf(tiles, problem, machine).time * problem.features,
});

export interface LogitsSetup {
  /** Into how many parts the classes are cut. Each tile of rows has a block for each. */
  readonly parts: number;
  readonly grid: (tiles: { readonly BM: number }) => number;
  readonly setup: ChosenTiling<Tiles>["setup"];
}

export function logitsSetup(machine: Machine, { x, weight, bias, softcap }: Head): LogitsSetup {
  const problem: Problem = {
    dtype: x.dtype.name,
    isAligned: hasAlignedRows(x) && hasAlignedRows(weight),
    isTransposed: weight.strides[1] === 1,
    isPlain: !bias && softcap === undefined,
    rows: x.shape[0],
    classes: weight.shape[0],
    features: x.shape[1],
  };
  const { tiling, setup } = TILINGS.choose(machine, problem);
  const { parts } = divisionOf(tiling, problem, machine);
  return { parts, grid: ({ BM }) => cdiv(problem.rows, BM) * parts, setup };
}
