/** Scaled dot-product attention, in one pass over the keys (Dao's FlashAttention-2). */
import { kernel } from "../../../compiler/language/kernel.js";
import { ARCHITECTURES, hasTensorMemory, hasWarpgroupMma } from "../../../compiler/targets/nvidia/architectures.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { cpuAttentionTiles } from "../cpu-tilings.js";
import { BOOLEAN, type Checks } from "../registry/checks.js";
import type { Context, Machine, Tiling } from "../registry/context.js";
import { defineOperator } from "../registry/operator.js";
import { keepingDType } from "../registry/result-types.js";
import { dot, logSumExp, readRows, sumOver, write, writeRows } from "../shared/plain.js";
import { floatFor, isMultipliedNarrow } from "../shared/precision.js";
import { powerOfTwoWithin } from "../shared/sizes.js";
import { range, restrided } from "../shared/views.js";
import { RunningSoftmax } from "./running-softmax.js";
import { Band } from "./visibility.js";

/** The matrix of one head, in a tensor of [batch, head, ...]. */
export const ofHead = (x: Tensor, head: number): Tensor => x.select(0, t.bid(2)).select(0, head);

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
    { BM = 128, BN = 64, D = 64, DV = 64, CAUSAL = false },
  ) => {
    // The last rows see the most keys, so they start first.
    const i = t.numBlocks(0) - 1 - t.bid(0);
    const head = t.bid(1);
    const [keys, values] = [k, v].map((x) => ofHead(x, t.floorDiv(head, t.floorDiv(q.shape[1], k.shape[1]))));
    const query = t.load(ofHead(q, head), [i, 0], [BM, D]);
    const band = Band.ofQueries(q.shape[2], k.shape[2], CAUSAL, window);
    const softmax = new RunningSoftmax(BM, DV, floatFor(q.dtype));
    band.forEachTile(i, [BM, BN], (j, isCut) => {
      const scores = t.mma(query, t.transpose(t.load(keys, [j, 0], [BN, D]))) * scale;
      const seen = !isCut || band.mask([i, j], [BM, BN]) ? scores : -Infinity;
      softmax.add(seen, () => t.load(values, [j, 0], [BN, DV]));
    });
    t.store(ofHead(out, head), [i, 0], softmax.result());
    if (logSumExp) t.store(ofHead(logSumExp, head), [i], t.reshape(softmax.logSumExp(), [BM]));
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

export interface AttentionOptions extends AttentionRule {
  readonly out?: Tensor;
  /** Gets the logarithm of each softmax's denominator, as [batch, head, position], for `attentionBackward`. */
  readonly logSumExp?: Tensor;
}

export interface AttentionInputs {
  readonly q: Tensor;
  readonly k: Tensor;
  readonly v: Tensor;
  readonly causal: boolean;
  readonly window: number | undefined;
  readonly scale: number;
}

export const checkScale = (check: Checks, scale: number | undefined, features: number): number =>
  check.number("scale", scale ?? 1 / Math.sqrt(Math.max(1, features)));

export function checkHeadGroups(check: Checks, queryHeads: number, keyHeads: number): void {
  if (queryHeads === 0 || queryHeads % keyHeads === 0) return;
  check.fail("shape-mismatch", `cannot share ${keyHeads} heads of keys evenly among ${queryHeads} heads of queries`);
}

export function checkAttention(check: Checks, [q, k, v]: readonly Tensor[], rule: AttentionRule): AttentionInputs {
  const { shape, dtype } = check.input("q", q, { shape: ["batch", "head", "position", "feature"], dtype: "float" });
  check.input("k", k, { shape: [shape[0], "head", "position", shape[3]], dtype });
  check.input("v", v, { shape: [...k.shape.slice(0, 3), "feature"], dtype });
  checkHeadGroups(check, shape[1], k.shape[1]);
  const window = rule.window === undefined ? Infinity : check.number("window", rule.window, { whole: true, min: 1 });
  return {
    q,
    k,
    v,
    causal: check.oneOf("causal", rule.causal ?? false, BOOLEAN),
    // One that hides nothing is dropped, so that no sum with it can overflow.
    window: window < Math.max(shape[2], k.shape[2]) ? window : undefined,
    scale: checkScale(check, rule.scale, shape[3]),
  };
}

/** One query's scores for all keys, with minus infinity for those that it does not see. */
export function plainScores({ q, k, causal, window = Infinity, scale }: AttentionInputs) {
  const [queryAt, keyAt, group] = [readRows(q), readRows(k), q.shape[1] / k.shape[1]];
  return (batch: number, head: number, i: number): number[] => {
    const [query, position] = [queryAt(batch, head, i), i + k.shape[2] - q.shape[2]];
    return range(k.shape[2]).map((j) => {
      const isSeen = Math.abs(position - j) < window && !(causal && j > position);
      return isSeen ? scale * dot(query, keyAt(batch, Math.floor(head / group), j)) : -Infinity;
    });
  };
}

/** `softmax(scores) @ values`, and zeros if no key is seen. */
export function plainMixture(scores: readonly number[], values: readonly number[][], features: number): number[] {
  const normaliser = logSumExp(scores);
  const shares = scores.map((score) => (score === -Infinity ? 0 : Math.exp(score - normaliser)));
  return range(features).map((feature) => sumOver(shares.length, (j) => shares[j] * values[j][feature]));
}

/** The extent of a tile that holds this many features. A GPU's matrix instructions need 16. */
export const featureExtent = ({ deviceType }: Machine, features: number): number =>
  Math.max(deviceType === "cpu" ? 1 : 16, features);

/** What a row of the tiles costs a GPU, in bytes, which decides how many rows fit without spilling. */
export function rowCost(machine: Machine, q: Tensor, v: Tensor): number {
  const bytes = isMultipliedNarrow(machine, q.dtype.name) ? 2 : Math.max(4, bytesOf(q.dtype.name));
  return Math.max(q.shape[3], v.shape[3], 32) * bytes * (bytes > 2 || machine.deviceType === "metal" ? 2 : 1);
}

/** With `mma.sync` the operands take registers too, and 128 by 64 would spill. */
function largestTiles({ target }: Machine): [queries: number, keys: number] {
  const nvidia = ARCHITECTURES.find(({ name }) => name === target);
  if (!nvidia || hasWarpgroupMma(nvidia) || hasTensorMemory(nvidia)) return [128, 64];
  return nvidia.sm < 90 ? [128, 32] : [64, 64];
}

function tilingOf(machine: Machine, q: Tensor, v: Tensor): Tiling {
  if (machine.deviceType === "cpu") return cpuAttentionTiles(q.shape[2]);
  const cost = rowCost(machine, q, v);
  const [BM, BN] = cost <= 128 ? largestTiles(machine) : cost <= 256 ? [64, 32] : [32, 16];
  return { BM: powerOfTwoWithin(q.shape[2], 16, BM), BN, warps: 4, stages: 2 };
}

interface AttentionCall extends AttentionInputs {
  readonly logSumExp: Tensor | undefined;
  readonly out: Tensor;
}

function launchAttention({ q, k, v, out, logSumExp, causal, window, scale }: AttentionCall, context: Context): void {
  const [batch, heads, length, features] = q.shape;
  const args = [q, k, v, out, logSumExp, floatFor(q.dtype)(scale * Math.LOG2E), window] as const;
  context.launch(attentionKernel, ({ BM }) => [cdiv(length, BM), heads, batch], args, {
    constants: { D: featureExtent(context, features), DV: featureExtent(context, v.shape[3]), CAUSAL: causal },
    tiling: tilingOf(context, q, v),
    space: {
      cpu: { BM: [64, 128, 256], BN: [64, 128, 256] },
      gpu: { BM: [64, 128], BN: [32, 64, 128], warps: [4, 8], stages: [2, 3] },
    },
  });
}

/** The heads of one position that share their keys become the rows of one tile, so the keys are read once. */
function launchOnePosition(call: AttentionCall, context: Context): void {
  const { q, out, logSumExp, window = Infinity } = call;
  const [, keyHeads, length] = call.k.shape;
  const group = q.shape[1] / keyHeads;
  const grouped = (x: Tensor): Tensor =>
    restrided(
      x,
      x.shape.toSpliced(1, 2, keyHeads, group),
      x.strides.toSpliced(1, 2, group * x.strides[1], x.strides[1]),
    );
  const [k, v] = [call.k, call.v].map((x) => x.slice(2, Math.max(0, length - window)));
  const views = { q: grouped(q), k, v, out: grouped(out), logSumExp: logSumExp && grouped(logSumExp) };
  launchAttention({ ...views, causal: false, window: undefined, scale: call.scale }, context);
}

const attentionOperator = defineOperator({
  name: "attention",
  check(check, q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions = {}): AttentionCall {
    const { out, logSumExp } = check.options(options, ["causal", "window", "scale", "out", "logSumExp"]);
    const inputs = checkAttention(check, [q, k, v], options);
    const rows = q.shape.slice(0, 3);
    return {
      ...inputs,
      out: check.result("out", out, { shape: [...rows, v.shape[3]], dtype: q.dtype, inPlace: [q] }),
      logSumExp: logSumExp && check.result("logSumExp", logSumExp, { shape: rows, dtype: floatFor(q.dtype) }),
    };
  },
  reference(call) {
    const [scoresOf, valueAt, [, keyHeads, length, features]] = [plainScores(call), readRows(call.v), call.v.shape];
    if (call.logSumExp) write(call.logSumExp, (batch, head, i) => logSumExp(scoresOf(batch, head, i)));
    writeRows(call.out, (batch, head, i) => {
      const values = range(length).map((j) => valueAt(batch, Math.floor((head * keyHeads) / call.q.shape[1]), j));
      return plainMixture(scoresOf(batch, head, i), values, features);
    });
  },
  implementations: [
    {
      name: "one-position",
      supports: ({ q }) => q.shape[2] === 1 || "it takes the queries of one position",
      run: launchOnePosition,
    },
    { name: "flash", run: launchAttention },
  ],
});

/**
 * `softmax(scale * q @ k^T) @ v`, on tensors of [batch, head, position, feature]. `k` and `v` may have fewer heads,
 * each shared by a run of the heads of `q`. A query that sees no key gives 0.
 */
export const attention = keepingDType(attentionOperator);
