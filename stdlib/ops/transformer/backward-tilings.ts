/** The tiles of attention's backward pass, and whether it makes one pass or two. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { KernelSetup, Machine } from "../../registry/context.js";
import { combinations, defineTilings, type ChosenTiling } from "../../registry/tilings.js";
import { DEFAULTS } from "../defaults/attention-backward.js";
import { isMultipliedNarrow } from "../shared/precision.js";
import { hasAlignedRows } from "../shared/rows.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { range } from "../shared/views.js";
import { groupOf, rowCost, type AttentionInputs } from "./attention-inputs.js";
import { hasSequences } from "./sequences.js";

interface Problem {
  /** Whether one pass is allowed. */
  readonly mayAdd: boolean;
  readonly dtype: DTypeName;
  readonly features: number;
  readonly valueFeatures: number;
  /** What a row of the tiles costs, in bytes. */
  readonly cost: number;
  readonly isAligned: boolean;
  /** The largest tiles have no registers left for a window, for sequences, or for a `logSumExp` that is read by elements. */
  readonly extra: "none" | "some" | "packing";
  /** What the scores take besides a scale. */
  readonly scoring: "plain" | "capped" | "tensors or a function";
  /** Those of the queries, in the whole batch. */
  readonly heads: number;
  readonly queries: number;
  readonly keys: number;
}

/** Those of the kernel over the keys. With two passes, the last three are those of the kernel over the queries. */
export type BackwardTiles = Readonly<{
  OWN: number;
  STEP: number;
  warps?: number;
  stages?: number;
  passes: number;
  queryRows?: number;
  queryStep?: number;
  queryWarps?: number;
}>;

type Block = readonly [rows: number, step: number, warps?: number];

function twoPasses(
  [OWN, STEP, warps]: Block,
  [queryRows, queryStep, queryWarps]: Block,
  stages?: number,
): BackwardTiles {
  return { OWN, STEP, warps, stages, passes: 2, queryRows, queryStep, queryWarps };
}

/** With two stages, there is room to stage the terms of `dq` for TMA. */
const onePass = ([OWN, STEP, warps]: Block): BackwardTiles => ({ OWN, STEP, warps, stages: 2, passes: 1 });

const hasLargeTiles = (machine: Machine, { dtype, isAligned, keys }: Problem): boolean =>
  machine.deviceType === "cuda" && isAligned && bytesOf(dtype) === 2 && isMultipliedNarrow(machine, dtype) && keys > 64;

/** These are the largest that do not spill. */
function ruleOf(machine: Machine, problem: Problem): BackwardTiles {
  const { dtype, cost, queries, keys, scoring } = problem;
  if (machine.deviceType === "cpu") {
    return twoPasses([powerOfTwoWithin(keys, 8, 128), 128], [powerOfTwoWithin(queries, 8, 128), 128]);
  }
  const isTuring = machine.target === "sm_75";
  const middleQueries = isTuring || machine.target.startsWith("sm_12") ? 32 : 64;
  // A block of keys has the sums of two gradients. With `mma.sync`, 64 rows of those leave no register for a mask.
  const middleKeys = machine.deviceType === "cuda" ? 32 : 64;
  // Tiles of a bias, a mask or an operand take about as many registers as twice the features would.
  const weight = scoring === "tensors or a function" ? 2 * cost : cost;
  function blockOver(length: number, middle: number, smallestOnTuring: number): Block {
    const smallest = !isTuring || isMultipliedNarrow(machine, dtype) ? 16 : smallestOnTuring;
    const [rows, step] = weight <= 128 ? [64, isTuring ? 16 : 32] : weight <= 256 ? [middle, 16] : [16, smallest];
    // Turing widens `bf16` in registers.
    if (isTuring && dtype === "bf16" && weight > 256) return [8, step, 8];
    return [powerOfTwoWithin(length, 16, rows), step, 4];
  }
  const hasWarpgroups = /^sm_(90|10\d)a$/.test(machine.target) && hasLargeTiles(machine, problem) && cost <= 256;
  if (hasWarpgroups && scoring !== "tensors or a function") return twoPasses([128, 32, 8], [128, 32, 8], 3);
  if (hasWarpgroups) return twoPasses([64, 16, 4], [64, 32, 4], 2);
  return twoPasses(blockOver(keys, middleKeys, 4), blockOver(queries, middleQueries, 8), 2);
}

function spaceOf(machine: Machine, problem: Problem): BackwardTiles[] {
  const rule = ruleOf(machine, problem);
  const varied = (sizes: Record<string, readonly number[]>): BackwardTiles[] =>
    combinations(sizes).map((each) => ({ ...rule, ...each }));
  if (machine.deviceType === "cpu") return varied({ OWN: [64, 128, 256], STEP: [64, 128] });
  if (machine.deviceType === "metal") return varied({ OWN: [16, 32], STEP: [16, 32] });
  if (!hasLargeTiles(machine, problem)) return varied({ OWN: [32, 64, 128], STEP: [16, 32], warps: [4, 8] });
  const widest = Math.max(problem.features, problem.valueFeatures);
  const large: Block = [128, 64, 8];
  // The sums of so many features leave no room for a fifth product, and in registers only for small steps.
  if (widest > 128) {
    const middle = problem.extra === "packing" ? [] : [twoPasses([128, 32, 8], [64, 64, 8])];
    const mixed = problem.extra === "none" ? [twoPasses([128, 32, 8], large)] : [];
    return [twoPasses(large, large), ...mixed, ...middle, twoPasses([128, 16, 8], [64, 32, 8])];
  }
  // Only tensor memory leaves larger tiles than the rule's the registers to find their sequence.
  if (widest > 64 && problem.extra === "packing") {
    return /^sm_10\da$/.test(machine.target) ? [twoPasses(large, large)] : [];
  }
  const without = [twoPasses(large, large), twoPasses([64, widest <= 64 ? 64 : 32, 4], [64, 64, 4])];
  const hasRoom = widest <= 64 || problem.extra === "none";
  return problem.mayAdd && hasRoom ? [onePass(large), ...without] : without;
}

const TILINGS = defineTilings<Problem, BackwardTiles>({
  defaults: DEFAULTS,
  kind: ({ dtype, features, valueFeatures, isAligned, scoring }) =>
    `${bytesOf(dtype)} bytes, ${features} and ${valueFeatures} features, ${scoring}${isAligned ? "" : ", unaligned"}`,
  sizes: ["heads", "queries", "keys"],
  space: spaceOf,
  rule: ruleOf,
});

type Inputs = AttentionInputs & { readonly dy: Tensor; readonly logSumExp: Tensor };

function extraOf(call: Inputs): Problem["extra"] {
  if (call.queryOffsets ?? call.keyOffsets) return "packing";
  return call.window === undefined && !hasSequences(call) && hasAlignedRows(call.logSumExp) ? "none" : "some";
}

/** `mayAdd` allows one pass, with its atomics. */
export function backwardTiling(machine: Machine, call: Inputs, mayAdd: boolean): ChosenTiling<BackwardTiles> {
  const { dy, q, k, v, softcap, bias, mask, score } = call;
  return TILINGS.choose(machine, {
    mayAdd,
    dtype: q.dtype.name,
    features: lastSize(q),
    valueFeatures: lastSize(v),
    cost: rowCost(machine, q, v),
    isAligned: [dy, q, k, v].every(hasAlignedRows),
    extra: extraOf(call),
    scoring: (bias ?? mask ?? score) ? "tensors or a function" : softcap === undefined ? "plain" : "capped",
    heads: elementCount(q.shape.slice(0, -2)),
    queries: lastSize(q, 2),
    keys: lastSize(k, 2),
  });
}

const QUERY_SPACE = {
  cpu: { OWN: [64, 128, 256], STEP: [64, 128] },
  gpu: { OWN: [64, 128], STEP: [32, 64], warps: [4, 8] },
  hip: { OWN: [32, 64, 128], STEP: [16, 32], warps: [4, 8] },
  metal: { OWN: [16, 32], STEP: [16, 32] },
};

/** For the kernel over the queries, from a tiling with two passes. */
export function querySetup(tiles: BackwardTiles): Pick<KernelSetup, "tiling" | "space"> {
  const { queryRows: OWN, queryStep: STEP, queryWarps: warps, stages } = tiles;
  return { tiling: { OWN, STEP, warps, stages }, space: QUERY_SPACE };
}

/** With fewer waves of blocks than this, a long block of a causal call that starts late leaves too much of a GPU idle. */
const LEAST_WAVES = 8;

/** Into how many parts to cut the heads of queries that share a head of keys, where one part would give `blocks`. */
export function partsOfGroup(machine: Machine, { q, k }: Inputs, blocks: number): number {
  const group = Math.max(1, groupOf(q, k));
  const divisors = range(group + 1).filter((parts) => group % parts === 0);
  const waves = machine.deviceType === "cpu" ? 1 : LEAST_WAVES;
  return divisors.find((parts) => parts * blocks >= waves * machine.processors) ?? group;
}
