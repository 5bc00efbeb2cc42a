/** The implementations of `attention`: which kernels a call launches, and with what. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import { isSameView } from "../../../runtime/tensor/overlap.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Context, Machine } from "../../registry/context.js";
import { isGpu } from "../shared/machines.js";
import { floatFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { restrided } from "../shared/views.js";
import { featureExtent, groupOf, keysInWindow, withoutStaleKeys, type AttentionInputs } from "./attention-inputs.js";
import { attentionKernel, groupDivision, repairKernel, splitKernel } from "./attention-kernels.js";
import { FLASH_TILINGS, problemOf, repairTiling, SPLIT_TILINGS, splitsFor } from "./attention-tilings.js";
import { assertOffsets } from "./offset-check.js";
import { dependsOnPlace } from "./score-options.js";
import { scoreArguments } from "./scores.js";
import { hasSequences, sequenceArguments, sequenceBlocks } from "./sequences.js";
import { splitAndMerge } from "./splits.js";

/** A checked call of `attention`, as an implementation gets it. */
export interface AttentionCall extends AttentionInputs {
  /** The tensor to fill with the logarithm of each softmax's denominator, if the caller wants that. */
  readonly logSumExp: Tensor | undefined;
  /** The tensor to fill with each query's weighted sum of the values. */
  readonly out: Tensor;
  /** Among how many blocks each query's keys are to be split, if the caller said. */
  readonly splits?: number;
}

/** What every kernel of a call takes. */
function commonOf(call: AttentionCall, machine: Machine) {
  const { q, v, scale } = call;
  const float = floatFor(q.dtype);
  const { args: scoring, FORM } = scoreArguments(call, float, bytesOf(q.dtype.name) <= 2);
  const isPlain = call.softcap === undefined && !call.bias && !call.score;
  // It costs the result a rounding, which only narrow dtypes hide. Beside their fast products, it also gains most.
  const FUSED = isGpu(machine) && isPlain && bytesOf(q.dtype.name) <= 2 && scale > 2 ** -64 && scale < 2 ** 32;
  const [D, DV] = [q, v].map((x) => featureExtent(machine, lastSize(x)));
  return {
    scale: float(scale * Math.LOG2E),
    extras: { scoring, sequences: sequenceArguments(call) },
    constants: { D, DV, CAUSAL: call.causal, FUSED, FORM },
  };
}

/** The keys and values of the heads that run together should stay in L2, of which an H100 has 50 MB. */
const CACHED_BYTES = 2 ** 25;

/** How many heads should go through their tiles together, in sections of about equal size. */
function headsAtOnce({ q, k, v }: AttentionCall): number {
  const keyHeads = elementCount(k.shape.slice(0, -2));
  const bytes = lastSize(k, 2) * (lastSize(k) + lastSize(v)) * bytesOf(k.dtype.name);
  const fitting = Math.max(1, Math.floor(CACHED_BYTES / Math.max(1, bytes)));
  return groupOf(q, k) * cdiv(keyHeads, cdiv(keyHeads, fitting));
}

export function launchFlash(call: AttentionCall, context: Context): void {
  const { q, out, logSumExp, window } = call;
  const [k, v] = withoutStaleKeys(call);
  assertOffsets(context, [q, k], call);
  const { scale, extras, constants } = commonOf(call, context);
  const problem = problemOf(call, context);
  const { tiling, setup } = FLASH_TILINGS.choose(context, problem);
  const blocksOf = (rows: number): number => sequenceBlocks([q, k], call, { over: "queries", rows });
  const totals = tiling.repair ? context.scratch(q.shape.slice(0, -1), floatFor(q.dtype)) : undefined;
  const order = call.causal && context.deviceType !== "cpu" ? headsAtOnce(call) : undefined;
  context.launch(
    attentionKernel,
    ({ BM }) => blocksOf(BM),
    [q, k, v, out, logSumExp, scale, window, { ...extras, totals, headsAtOnce: order }],
    { ...setup, constants: { ...constants, IN_PLACE: totals !== undefined && isSameView(out, q) } },
  );
  if (!totals) return;

  const repair = repairTiling(problem);
  const tiles = blocksOf(repair.BM);
  const share = cdiv(tiles, context.processors);
  const plan = { flatTotals: restrided(totals, [totals.size], [1]), tiles, share };
  const args = [q, k, v, out, scale, window, { ...extras, totals }, plan] as const;
  context.launch(repairKernel, cdiv(tiles, share), args, { constants, tiling: repair });
}

export function launchSplit(call: AttentionCall, context: Context): void {
  const { q, window } = call;
  const [k, v] = withoutStaleKeys(call);
  assertOffsets(context, [q, k], call);
  const { scale, extras, constants } = commonOf(call, context);
  const problem = problemOf(call, context, true);
  const { tiling, setup } = SPLIT_TILINGS.choose(context, problem);
  const splits = call.splits ?? splitsFor(tiling, problem, context);
  // The first split counts the sinks, since it knows which rows are padding.
  splitAndMerge(context, { out: call.out, logSumExp: call.logSumExp }, splits, ({ parts, weights }) => {
    const grid = ({ BM }: { BM: number }): number => splits * sequenceBlocks([q, k], call, groupDivision(q, k, BM));
    context.launch(splitKernel, grid, [q, k, v, parts, weights, scale, window, extras], { ...setup, constants });
  });
}

/** Fewer keys than this are not worth a second launch. */
const FEWEST_SPLIT_KEYS = 1024;

/** Fewer keys than this cost less to read again for each head than the queries cost to gather. */
const FEWEST_GROUPED_KEYS = 32;

/** The queries that `launchFlash` gives a block of a GPU, at the most. */
const TALLEST_TILE = 128;

/** Whether a head's queries would leave most of a GPU's tile empty, or their blocks most of the device idle. */
export function gainsBySplitKernel(call: AttentionCall, machine: Machine): boolean {
  const { heads, rows, keys } = problemOf(call, machine);
  const canGroup = machine.deviceType !== "cpu" && groupOf(call.q, call.k) > 1 && keys >= FEWEST_GROUPED_KEYS;
  if (canGroup && 2 * rows <= TALLEST_TILE) return true;
  return call.splits !== 1 && keys >= FEWEST_SPLIT_KEYS && 2 * heads * cdiv(rows, TALLEST_TILE) <= machine.processors;
}

/** The heads of one position that share their keys become the rows of one tile, so the keys are read once. */
export function launchOnePosition(given: AttentionCall, context: Context): void {
  // The last position sees every key that is left.
  if (dependsOnPlace(given) || hasSequences(given)) return launchSplit({ ...given, causal: false }, context);
  const [k, v] = keysInWindow(given);
  const call = { ...given, k, v, causal: false, window: undefined };
  const { q, out, logSumExp, splits } = call;
  const isShared = context.deviceType === "cpu" && elementCount(k.shape.slice(0, -2)) >= context.processors;
  const isWhole = splits === undefined ? isShared || lastSize(k, 2) < FEWEST_SPLIT_KEYS : splits === 1;
  if (!isWhole || call.sinks) return launchSplit(call, context);

  const headAxis = q.shape.length - 3;
  const group = groupOf(q, k);
  const grouped = (x: Tensor): Tensor =>
    restrided(
      x,
      x.shape.toSpliced(headAxis, 2, k.shape[headAxis], group),
      x.strides.toSpliced(headAxis, 2, group * x.strides[headAxis], x.strides[headAxis]),
    );
  launchFlash({ ...call, q: grouped(q), out: grouped(out), logSumExp: logSumExp && grouped(logSumExp) }, context);
}
