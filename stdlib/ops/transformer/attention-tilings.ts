/** The tiles of `attention`: its candidates, and the rules for where its tables have no row. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Machine, Tiling } from "../../registry/context.js";
import { combinations, defineTilings } from "../../registry/tilings.js";
import { cpuAttentionTiles } from "../cpu-tilings.js";
import { DEFAULTS as SPLIT_DEFAULTS } from "../defaults/attention-split.js";
import { DEFAULTS as FLASH_DEFAULTS } from "../defaults/attention.js";
import { hasWarpgroups, nvidiaOf } from "../shared/machines.js";
import { hasAlignedRows } from "../shared/rows.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { groupOf, guardedKeysOf, rowCost, type AttentionInputs } from "./attention-inputs.js";
import { variationOf } from "./scores.js";
import { hasSequences } from "./sequences.js";
import { MAX_SPLITS } from "./splits.js";

export interface Problem {
  /** The features of a key and of a value, rounded up to 64, 128, 192 or a multiple of 256. */
  readonly features: number;
  readonly valueFeatures: number;
  /** Whether that rounds the features of a value up. */
  readonly isRagged: boolean;
  /** As `rowCost` and `guardedKeysOf` give them. */
  readonly cost: number;
  readonly guardedKeys: number;
  /** Whether the inputs have 16 bits, in rows that TMA and 16-byte accesses can take. */
  readonly isRegular: boolean;
  /** What a score takes beyond a product: nothing, a little, or a user's function or tiles that TMA cannot take. */
  readonly scores: "plain" | "light" | "heavy";
  /** Whether each score reads several elements of its own, or a wide one. Those wait in registers beside the scores. */
  readonly isLaden: boolean;
  /** Whether some keys are hidden from some queries, so that a guarded pass may be needed. */
  readonly hides: boolean;
  /** Whether there is neither a window nor a length, each of which takes a few more registers. */
  readonly isUniform: boolean;
  /** How many sets of rows there are, and how many rows and visible keys each has on average. */
  readonly heads: number;
  readonly rows: number;
  readonly keys: number;
}

interface Tiles extends Tiling {
  readonly BM: number;
  readonly BN: number;
  /** With 1 the guarded pass is a launch of its own, which costs a few microseconds and lets the first pass have roles. */
  readonly repair?: number;
  /** The blocks that splitting aims at for each multiprocessor. */
  readonly fill?: number;
}

const roundedFeatures = (features: number): number =>
  features <= 256 ? 64 * Math.max(1, cdiv(features, 64)) : 256 * cdiv(features, 256);

function scoresOf(call: AttentionInputs): Problem["scores"] {
  const { bias, mask, softcap, score } = call;
  const matrices = [bias, mask].filter(isTensor);
  if (score || matrices.length > 1 || matrices.some((x) => !hasAlignedRows(x) || bytesOf(x.dtype.name) > 2))
    return "heavy";
  return matrices.length > 0 || softcap !== undefined ? "light" : "plain";
}

function isLaden({ bias, mask, operands = {} }: AttentionInputs): boolean {
  const tensors = [bias, mask, ...Object.values(operands)].filter(isTensor);
  const matrices = tensors.filter((x) => variationOf(x).slice(1).every(Boolean));
  return matrices.length > 1 || matrices.some((x) => bytesOf(x.dtype.name) > 2);
}

/** With `isGrouped`, the heads that share their keys are one set of rows. */
export function problemOf(call: AttentionInputs, machine: Machine, isGrouped = false): Problem {
  const { q, k, v, queryOffsets, window = Infinity } = call;
  const sequences = queryOffsets ? Math.max(1, queryOffsets.size - 1) : 1;
  const queries = cdiv(lastSize(q, 2), sequences);
  return {
    features: roundedFeatures(lastSize(q)),
    valueFeatures: roundedFeatures(lastSize(v)),
    isRagged: lastSize(v) % 64 !== 0,
    cost: rowCost(machine, q, v),
    guardedKeys: guardedKeysOf(machine, q),
    isRegular: bytesOf(q.dtype.name) === 2 && [q, k, v].every(hasAlignedRows),
    scores: scoresOf(call),
    isLaden: isLaden(call),
    hides: call.causal || call.window !== undefined || call.mask !== undefined || hasSequences(call),
    isUniform: call.window === undefined && !hasSequences(call),
    heads: sequences * elementCount((isGrouped ? k : q).shape.slice(0, -2)),
    rows: queries * (isGrouped ? groupOf(q, k) : 1),
    keys: Math.min(cdiv(lastSize(k, 2), sequences), queries + (call.causal ? window : 2 * window)),
  };
}

/** Whether `wgmma` or `tcgen05` multiplies, with operands that TMA brings. */
function takesLargeTiles(machine: Machine, { isRegular, features, valueFeatures }: Problem): boolean {
  return hasWarpgroups(machine) && isRegular && Math.max(features, valueFeatures) <= 256;
}

/** For rows of up to 128 bytes. With `mma.sync` the operands take registers too, and 128 by 64 would spill. */
function tilesForShortRows(machine: Machine): [queries: number, keys: number] {
  const nvidia = nvidiaOf(machine);
  if (!nvidia || hasWarpgroups(machine)) return [128, 64];
  return nvidia.sm < 90 ? [128, 32] : [64, 64];
}

/** Tiles that fit any GPU, with any layout of the inputs. */
function modestTiles(machine: Machine, { cost, scores, isLaden, rows, guardedKeys }: Problem): Tiles {
  // Turing has no asynchronous copies, so there the tiles of the next trip take registers too.
  const rowsCost = scores === "plain" ? cost : Math.max(256, machine.target === "sm_75" ? 2 * cost : cost);
  const [BM, BN] = rowsCost <= 128 ? tilesForShortRows(machine) : rowsCost <= 256 ? [64, 32] : [32, 16];
  const width = isLaden && cost > 128 && machine.deviceType === "cuda" ? 16 : BN;
  return { BM: powerOfTwoWithin(rows, 16, BM), BN: width, GUARDED_BN: guardedKeys, warps: 4, stages: 2 };
}

/** The most keys in a tile for which two stages fit beside 128 queries, and the scores in registers. */
function widestTile({ features, valueFeatures, isRagged, scores, isLaden }: Problem): number {
  if (isLaden && valueFeatures > 64) return 32;
  const isWide = features + valueFeatures > 320 || valueFeatures > 128;
  if (isWide) return scores === "plain" ? 64 : 32;
  // With 80 features, say, the compiler expects to need no registers of the loading role, and 128 keys would spill.
  if (isRagged && valueFeatures > 64) return 64;
  return scores === "plain" || (scores === "light" && features <= 128) ? 128 : 64;
}

function largeTiles(problem: Problem): Tiles[] {
  const BN = widestTile(problem);
  const repair = Number(problem.hides);
  // Two warpgroups divide the columns of the sum, which leaves registers for the scores.
  if (problem.valueFeatures > 128 && problem.scores === "heavy") return [{ BM: 64, BN, warps: 8, stages: 2, repair }];
  const narrow = Math.min(BN, 64);
  const tall = { BM: 128, BN, warps: 8, stages: 2, repair };
  const short = [
    { BM: 64, BN, warps: 4, stages: 2, repair },
    { BM: 64, BN: narrow, warps: 4, stages: 2, repair },
    // Beside a sum of more than 128 columns, the guard has no registers.
    { BM: 64, BN: narrow, warps: 4, stages: 2, repair: problem.valueFeatures > 128 ? repair : 0 },
  ];
  const isSlim = problem.features + problem.valueFeatures <= 128 && problem.scores === "plain" && problem.isUniform;
  const slim = isSlim ? [{ BM: 128, BN: 64, warps: 4, stages: 3, repair }] : [];
  return problem.rows <= 64 ? short : [tall, ...short, ...slim];
}

function flashSpace(machine: Machine, problem: Problem): Tiles[] {
  if (machine.deviceType === "cpu") return combinations<Tiles>({ BM: [64, 128, 256], BN: [64, 128, 256] });
  if (takesLargeTiles(machine, problem) && problem.rows > 32) return largeTiles(problem);
  const modest = modestTiles(machine, problem);
  const varied = (values: Parameters<typeof combinations<Tiles>>[0]): Tiles[] =>
    combinations<Tiles>(values).map((tiles) => ({ ...modest, ...tiles }));
  // Metal has 32 KB of threadgroup memory, and AMD's cards have 64 KB and waves of up to 64 threads.
  if (machine.deviceType === "metal") return varied({ BM: [32, 64], BN: [16, 32], warps: [4, 8] });
  if (machine.deviceType === "hip") return varied({ BM: [64, 128], BN: [32, 64], warps: [4, 8] });
  const BN = [modest.BN, 2 * modest.BN];
  return [...varied({ BM: [modest.BM], BN, stages: [2, 3] }), ...varied({ BM: [2 * modest.BM], BN, warps: [8] })];
}

function kindOf({ features, valueFeatures, isRegular, scores, hides }: Problem): string {
  return `${features} by ${valueFeatures}, ${isRegular ? scores : "irregular"}${hides ? ", hiding" : ""}`;
}

export const FLASH_TILINGS = defineTilings<Problem, Tiles>({
  defaults: FLASH_DEFAULTS,
  kind: kindOf,
  sizes: ["heads", "rows", "keys"],
  space: flashSpace,
  rule(machine, problem) {
    if (machine.deviceType === "cpu") return cpuAttentionTiles(problem.rows);
    return takesLargeTiles(machine, problem) && problem.rows > 32
      ? largeTiles(problem)[0]
      : modestTiles(machine, problem);
  },
  // A ragged last tile costs as much as a whole one.
  work: ({ BM, BN }, { rows, keys }) => cdiv(rows, BM) * cdiv(Math.max(1, keys), BN),
});

export function repairTiling({ valueFeatures }: Problem): Tiles {
  return { BM: valueFeatures > 128 ? 32 : 64, BN: 16, warps: 4, stages: 1 };
}

/** Each split has at least so many keys, and at least twice as many as rows, or its result would outweigh them. */
const LEAST_SPLIT = 128;

export function splitsFor({ BM, fill = 1 }: Tiles, { heads, rows, keys }: Problem, machine: Machine): number {
  const filling = Math.floor((fill * machine.processors) / (heads * cdiv(rows, BM)));
  return Math.max(1, Math.min(filling, Math.floor(keys / Math.max(LEAST_SPLIT, 2 * BM)), MAX_SPLITS));
}

const heightOf = ({ rows, valueFeatures }: Problem): number =>
  powerOfTwoWithin(rows, 16, valueFeatures > 128 ? 64 : 128);

/** Either two blocks share a multiprocessor, or one has tiles twice as wide. */
function streamingTiles(problem: Problem): Tiles[] {
  const BM = heightOf(problem);
  const BN = widestTile(problem);
  const half = Math.max(32, BN / 2);
  if (BM === 128) return [{ BM, BN: Math.min(BN, 64), warps: 8, stages: 3, fill: 1 }];
  const isWide = problem.valueFeatures > 128;
  const warps = isWide && BM > 16 ? 8 : 4;
  const paired = { BM, BN: half, warps, stages: 3, fill: 2 };
  if (isWide) return [{ BM, BN, warps, stages: 2, fill: 1 }, ...(BM === 16 ? [paired] : [])];
  const single = { BM, BN, warps, stages: 2, fill: 1 };
  if (BM === 64) return [paired, single];
  return [paired, { ...paired, warps: BM / 8 }, ...(BM === 32 ? [{ ...paired, BM: 64 }] : [])];
}

function splitRule(machine: Machine, problem: Problem): Tiles {
  if (machine.deviceType === "cpu") return { ...cpuAttentionTiles(problem.rows), fill: 1 };
  if (takesLargeTiles(machine, problem)) return streamingTiles(problem)[0];
  return { ...modestTiles(machine, { ...problem, cost: Math.max(256, problem.cost) }), fill: 2 };
}

export const SPLIT_TILINGS = defineTilings<Problem, Tiles>({
  defaults: SPLIT_DEFAULTS,
  kind: (problem) => `${kindOf(problem)}, ${heightOf(problem)} rows`,
  sizes: ["heads", "keys"],
  space(machine, problem) {
    if (takesLargeTiles(machine, problem)) return streamingTiles(problem);
    const rule = splitRule(machine, problem);
    if (machine.deviceType === "cpu") return [64, 256].map((BN) => ({ ...rule, BN }));
    const warps = machine.deviceType === "hip" ? [1, 2, 4] : [2, 4];
    return combinations<Tiles>({ BM: [rule.BM], BN: [rule.BN, 2 * rule.BN], warps }).map((each) => ({
      ...rule,
      ...each,
    }));
  },
  rule: splitRule,
});
