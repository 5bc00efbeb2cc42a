/** Scaled dot-product attention, in one pass over the keys (Dao's FlashAttention-2). */
import { kernel } from "../../../compiler/api/kernel.js";
import { ARCHITECTURES, hasTensorMemory, hasWarpgroupMma } from "../../../compiler/targets/nvidia/architectures.js";
import { bytesOf } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { tunedAs } from "../../../runtime/tuning/stand-ins.js";
import * as t from "../../lang.js";
import { cpuAttentionTiles } from "../cpu-tilings.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import type { Context, Machine, Tiling } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { dot, logSumExp, plainSoftmax, readRows, sumOver, write, writeRows } from "../shared/plain.js";
import { floatFor, isMultipliedNarrow } from "../shared/precision.js";
import { rowBlocks } from "../shared/rows.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { range, restrided } from "../shared/views.js";
import { HeadBlock, withHeads } from "./heads.js";
import { RunningSoftmax } from "./running-softmax.js";
import { Sweep } from "./sweep.js";
import { Band } from "./visibility.js";

/** How many heads of queries share each head of keys. It works in kernels and on the host. */
export const groupOf = (q: Tensor, k: Tensor): number => t.floorDiv(lastSize(q, 3), lastSize(k, 3));

/** `scale` includes log2(e). `D` and `DV` are at least the features of a key and of a value. */
const attentionKernel = kernel(
  (
    q: Tensor,
    k: Tensor,
    v: Tensor,
    out: Tensor,
    logSumExp: Tensor | undefined,
    scale: number,
    window: number | undefined,
    { BM = 128, BN = 64, GUARDED_BN = 16, D = 64, DV = 64, CAUSAL = false },
  ) => {
    const block = new HeadBlock(q, BM);
    // The last rows see the most keys, so they start first.
    const i = block.tiles - 1 - block.tile;
    const [keys, values] = [k, v].map((x) => block.of(x, t.floorDiv(block.head, groupOf(q, k))));
    const query = t.load(block.of(q), [i, 0], [BM, D]);
    const band = Band.ofQueries(lastSize(q, 2), lastSize(k, 2), CAUSAL, window);
    const attend = (sweep: Sweep): number => {
      const softmax = new RunningSoftmax(BM, DV, v.dtype);
      sweep.forEachTile((j, isCut) => {
        const scores = t.mma(query, t.transpose(t.load(keys, [j, 0], [sweep.width, D]))) * scale;
        const seen = !isCut || sweep.sees(j) ? scores : -Infinity;
        softmax.add(seen, () => sweep.guard(t.load(values, [j, 0], [sweep.width, DV]), j));
      });
      // The values have no part in the denominator, so the first pass has it right.
      if (logSumExp && !sweep.isGuarded) t.store(block.of(logSumExp), [i], t.reshape(softmax.logSumExp(), [BM]));
      return sweep.restore(softmax.result(), values);
    };
    const firstSweep = new Sweep(band, i, BM, BN);
    const result = attend(firstSweep);
    t.store(block.of(out), [i, 0], firstSweep.mustRepeat(result) ? attend(firstSweep.guarded(GUARDED_BN)) : result);
  },
  { name: "attention" },
);

/** The queries are the last positions, if there are fewer of them than keys. */
export interface AttentionRule {
  /** A query sees no key after its own position. */
  readonly causal?: boolean;
  /** A query sees only the keys that are fewer than this many positions away. */
  readonly window?: number;
  /** What the dot products are multiplied by. By default, one over the root of the number of features. */
  readonly scale?: number;
}

/** The options of `attention`. */
export interface AttentionOptions extends AttentionRule {
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
  /** Gets the logarithm of each softmax's denominator, as [...batch, head, position], for `attentionBackward`. */
  readonly logSumExp?: Tensor;
}

/** The checked inputs that attention and its backward pass share. */
export interface AttentionInputs {
  /** The queries, as [...batch, head, position, feature]. */
  readonly q: Tensor;
  /** The keys. They may have fewer heads than the queries, and another number of positions. */
  readonly k: Tensor;
  /** The values, one for each key. */
  readonly v: Tensor;
  /** Whether a query sees only the keys up to its own position. */
  readonly causal: boolean;
  /** If given, a query sees only the keys that are fewer than this many positions away. */
  readonly window: number | undefined;
  /** What each product of a query and a key is multiplied by before the softmax. */
  readonly scale: number;
}

export const checkScale = (check: Checks, scale: number | undefined, features: number): number =>
  check.number("scale", scale ?? 1 / Math.sqrt(Math.max(1, features)));

export function checkHeadGroups(check: Checks, queryHeads: number, keyHeads: number): void {
  if (queryHeads === 0 || queryHeads % keyHeads === 0) return;
  check.fail("shape-mismatch", `cannot share ${keyHeads} heads of keys evenly among ${queryHeads} heads of queries`);
}

export function checkAttention(check: Checks, [q, k, v]: readonly Tensor[], rule: AttentionRule): AttentionInputs {
  const { shape, dtype } = check.input("q", q, { shape: ["...", "position", "feature"], dtype: "float" });
  const heads = shape.length > 2 ? ["head"] : [];
  check.input("k", k, { shape: [...shape.slice(0, -3), ...heads, "position", lastSize(q)], dtype });
  check.input("v", v, { shape: [...k.shape.slice(0, -1), "feature"], dtype });
  if (shape.length > 2) checkHeadGroups(check, lastSize(q, 3), lastSize(k, 3));
  const window = rule.window === undefined ? Infinity : check.number("window", rule.window, { whole: true, min: 1 });
  return {
    q,
    k,
    v,
    causal: check.oneOf("causal", rule.causal ?? false, BOOLEAN),
    // One that hides nothing is dropped, so that no sum with it can overflow.
    window: window < Math.max(lastSize(q, 2), lastSize(k, 2)) ? window : undefined,
    scale: checkScale(check, rule.scale, lastSize(q)),
  };
}

/** The place of the keys of the query head at `[...batch, head]`. */
export const keyHeadOf = (head: readonly number[], q: Tensor, k: Tensor): number[] =>
  head.with(-1, Math.floor(head[head.length - 1] / groupOf(q, k)));

/** For the query at an index: the positions of the keys that it sees, and its scores for them. */
export function plainScores({ q, k, causal, window = Infinity, scale }: AttentionInputs) {
  const queryAt = readRows(q);
  const keyAt = readRows(k);
  return (...index: number[]): { seen: number[]; scores: number[] } => {
    const query = queryAt(...index);
    const keyHead = keyHeadOf(index.slice(0, -1), q, k);
    const position = index[index.length - 1] + lastSize(k, 2) - lastSize(q, 2);
    const seen = range(lastSize(k, 2)).filter((j) => Math.abs(position - j) < window && !(causal && j > position));
    return { seen, scores: seen.map((j) => scale * dot(query, keyAt(...keyHead, j))) };
  };
}

/** `softmax(scores)`, but zeros if all are minus infinity. */
export function plainShares(scores: readonly number[]): number[] {
  return scores.every((score) => score === -Infinity) ? scores.map(() => 0) : plainSoftmax(scores);
}

/** `softmax(scores) @ values`, and zeros if there are no scores. */
export function plainMixture(scores: readonly number[], values: readonly number[][], features: number): number[] {
  const shares = plainShares(scores);
  return range(features).map((feature) => sumOver(shares.length, (j) => shares[j] * values[j][feature]));
}

/** The extent of a tile that holds this many features. A GPU's matrix instructions need 16. */
export const featureExtent = ({ deviceType }: Machine, features: number): number =>
  Math.max(deviceType === "cpu" ? 1 : 16, features);

/** What a row of the tiles costs a GPU, in bytes, which decides how many rows fit without spilling. */
export function rowCost(machine: Machine, q: Tensor, v: Tensor): number {
  const bytes = isMultipliedNarrow(machine, q.dtype.name) ? 2 : Math.max(4, bytesOf(q.dtype.name));
  return Math.max(lastSize(q), lastSize(v), 32) * bytes * (bytes > 2 || machine.deviceType === "metal" ? 2 : 1);
}

/** The keys in a tile of the guarded pass. Matrix instructions need 16. Without them, fewer leave the guard its registers. */
export const guardedKeysOf = (machine: Machine, q: Tensor): number =>
  machine.deviceType === "cpu" || isMultipliedNarrow(machine, q.dtype.name) ? 16 : 4;

/** With `mma.sync` the operands take registers too, and 128 by 64 would spill. */
function largestTiles({ target }: Machine): [queries: number, keys: number] {
  const nvidia = ARCHITECTURES.find(({ name }) => name === target);
  if (!nvidia || hasWarpgroupMma(nvidia) || hasTensorMemory(nvidia)) return [128, 64];
  return nvidia.sm < 90 ? [128, 32] : [64, 64];
}

function tilingOf(machine: Machine, q: Tensor, v: Tensor): Tiling {
  if (machine.deviceType === "cpu") return cpuAttentionTiles(lastSize(q, 2));
  const cost = rowCost(machine, q, v);
  const [BM, BN] = cost <= 128 ? largestTiles(machine) : cost <= 256 ? [64, 32] : [32, 16];
  const GUARDED_BN = guardedKeysOf(machine, q);
  return { BM: powerOfTwoWithin(lastSize(q, 2), 16, BM), BN, GUARDED_BN, warps: 4, stages: 2 };
}

/** A checked call of `attention`, as an implementation gets it. */
export interface AttentionCall extends AttentionInputs {
  /** The tensor to fill with the logarithm of each softmax's denominator, if the caller wants that. */
  readonly logSumExp: Tensor | undefined;
  /** The tensor to fill with each query's weighted sum of the values. */
  readonly out: Tensor;
}

/** `k` and `v` from the first query's window on. A cache may hold NaN before that, which would cost a second pass. */
function keysInWindow({ q, k, v, window = Infinity }: AttentionInputs): Tensor[] {
  const first = lastSize(k, 2) - lastSize(q, 2) - window + 1;
  return [k, v].map((x) => (first > 0 ? x.slice(x.shape.length - 2, first) : x));
}

/** The same, for a kernel whose tuning results are stored under the whole length of the keys. */
export function withoutStaleKeys(inputs: AttentionInputs): Tensor[] {
  const [k, v] = keysInWindow(inputs);
  return k === inputs.k ? [k, v] : [tunedAs(inputs.k, k), tunedAs(inputs.v, v)];
}

function launchAttention(call: AttentionCall, context: Context): void {
  const { q, out, logSumExp, causal, window, scale } = call;
  const [k, v] = withoutStaleKeys(call);
  const args = [q, k, v, out, logSumExp, floatFor(q.dtype)(scale * Math.LOG2E), window] as const;
  context.launch(attentionKernel, ({ BM }) => rowBlocks(q, BM), args, {
    constants: { D: featureExtent(context, lastSize(q)), DV: featureExtent(context, lastSize(v)), CAUSAL: causal },
    tiling: tilingOf(context, q, v),
    space: {
      cpu: { BM: [64, 128, 256], BN: [64, 128, 256] },
      gpu: { BM: [64, 128], BN: [32, 64, 128], warps: [4, 8], stages: [2, 3] },
    },
  });
}

/** The heads of one position that share their keys become the rows of one tile, so the keys are read once. */
function launchOnePosition(call: AttentionCall, context: Context): void {
  const { q, out, logSumExp } = call;
  const headAxis = q.shape.length - 3;
  const group = groupOf(q, call.k);
  const grouped = (x: Tensor): Tensor =>
    restrided(
      x,
      x.shape.toSpliced(headAxis, 2, call.k.shape[headAxis], group),
      x.strides.toSpliced(headAxis, 2, group * x.strides[headAxis], x.strides[headAxis]),
    );
  const [k, v] = keysInWindow(call);
  const views = { q: grouped(q), k, v, out: grouped(out), logSumExp: logSumExp && grouped(logSumExp) };
  launchAttention({ ...views, causal: false, window: undefined, scale: call.scale }, context);
}

const attentionOperator = defineOperator({
  name: "attention",
  check(check, q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions = {}): AttentionCall {
    const { out, logSumExp } = check.options(options, ["causal", "window", "scale", "out", "logSumExp"]);
    const inputs = checkAttention(check, [q, k, v], options);
    const rows = q.shape.slice(0, -1);
    return {
      ...inputs,
      out: check.result("out", out, { shape: [...rows, lastSize(v)], dtype: q.dtype, inPlace: [q] }),
      logSumExp: logSumExp && check.result("logSumExp", logSumExp, { shape: rows, dtype: floatFor(q.dtype) }),
    };
  },
  canonical(call) {
    const [q, k, v, out] = [call.q, call.k, call.v, call.out].map((x) => withHeads(x));
    return { ...call, q, k, v, out, logSumExp: call.logSumExp && withHeads(call.logSumExp, 1) };
  },
  reference(call) {
    const scoresOf = plainScores(call);
    const valueAt = readRows(call.v);
    if (call.logSumExp) write(call.logSumExp, (...index) => logSumExp(scoresOf(...index).scores));
    writeRows(call.out, (...index) => {
      const { seen, scores } = scoresOf(...index);
      const keyHead = keyHeadOf(index.slice(0, -1), call.q, call.k);
      const values = seen.map((j) => valueAt(...keyHead, j));
      return plainMixture(scores, values, lastSize(call.v));
    });
  },
  implementations: [
    {
      name: "one-position",
      supports: ({ q }) => lastSize(q, 2) === 1 || "it takes the queries of one position",
      run: launchOnePosition,
    },
    { name: "flash", run: launchAttention },
  ],
});

/**
 * `softmax(scale * q @ k^T) @ v`, on tensors of [...batch, head, position, feature], or of the last two or three
 * of these axes. `k` and `v` may have fewer heads, each shared by a run of the heads of `q`. What a query does not see
 * has no effect on it, even if it is NaN, and a query that sees no key gives 0.
 */
export const attention = keepingFloats(attentionOperator);
