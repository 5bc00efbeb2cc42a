/** The gradients of attention. Each kernel computes the shares again, and neither needs atomics. */
import { f8e4m3, f8e5m2 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context, Machine, Tiling } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { dot, indicesOf, readRows, writeRows } from "../shared/plain.js";
import { floatFor, isMultipliedNarrow } from "../shared/precision.js";
import { ALONG_ROWS, rowBlocks } from "../shared/rows.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { checkAttention, featureExtent, groupOf, keyHeadOf, plainScores, plainShares } from "./attention.js";
import { guardedKeysOf, rowCost, withoutStaleKeys } from "./attention.js";
import type { AttentionInputs, AttentionRule } from "./attention.js";
import { HeadBlock, withHeads } from "./heads.js";
import { Sweep } from "./sweep.js";
import { Band } from "./visibility.js";
import { addWeighted, hasShortRange, WeightedSum } from "./weighted-sum.js";

/**
 * The power of two that shares in `f16` are multiplied by. A score's gradient above 64 then overflows, and the guarded
 * pass scales each row to fit.
 */
const SHARE_BIAS = 10;

/** A block has `OWN` queries, and takes the keys `STEP` at a time. It leaves each `dy . y` in `expected`. */
const queryKernel = kernel(
  (
    dy: Tensor,
    q: Tensor,
    k: Tensor,
    v: Tensor,
    y: Tensor,
    logSumExp: Tensor,
    expected: Tensor,
    dq: Tensor,
    scale: number,
    window: number | undefined,
    { OWN = 64, STEP = 32, GUARDED_STEP = 16, D = 64, DV = 64, CAUSAL = false },
  ) => {
    const block = new HeadBlock(q, OWN);
    const i = block.tiles - 1 - block.tile;
    const [keys, values] = [k, v].map((x) => block.of(x, t.floorDiv(block.head, groupOf(q, k))));
    const query = t.load(block.of(q), [i, 0], [OWN, D]);
    const gradient = t.load(block.of(dy), [i, 0], [OWN, DV]);
    const isShort = hasShortRange(q.dtype);
    const bias = isShort ? SHARE_BIAS : 0;
    const normaliser = t.expandDims(t.load(block.of(logSumExp), [i], [OWN]), 1) * Math.LOG2E - bias;
    const firstSweep = new Sweep(Band.ofQueries(lastSize(q, 2), lastSize(k, 2), CAUSAL, window), i, OWN, STEP);
    /** Gives `visit` the shares times their gradients' excess over `baseline`, for each tile of keys. */
    const overKeys = (sweep: Sweep, baseline: number, visit: (dScores: number, key: number) => void): void =>
      sweep.forEachTile((j, isCut) => {
        const key = t.load(keys, [j, 0], [sweep.width, D]);
        const shares = t.exp2(t.mma(query, t.transpose(key)) * (scale * Math.LOG2E) - normaliser);
        const dShares = t.mma(gradient, t.transpose(t.load(values, [j, 0], [sweep.width, DV])));
        visit(!isCut || sweep.sees(j) ? shares * (dShares - baseline) : 0, sweep.guard(key, j));
      });

    let baseline = t.zeros([OWN, 1], expected.dtype);
    // A result in fp8 is too coarse to be subtracted from anything, so there the sum is taken again.
    if (y.dtype === f8e4m3 || y.dtype === f8e5m2) {
      overKeys(firstSweep, 0, (terms) => (baseline += t.sum(terms, ALONG_ROWS) * 2 ** -bias));
    } else {
      baseline += t.sum(gradient * t.load(block.of(y), [i, 0], [OWN, DV]), ALONG_ROWS);
    }
    t.store(block.of(expected), [i], t.reshape(baseline, [OWN]));

    // A key that is not finite reaches the queries that see it through their scores, so nothing needs restoring.
    const sumOverKeys = (sweep: Sweep): number => {
      const sum = new WeightedSum(OWN, D, k.dtype, isShort && sweep.isGuarded);
      overKeys(sweep, baseline, (dScores, key) => sum.add(dScores, key));
      return sum.result();
    };
    const sum = sumOverKeys(firstSweep);
    const sound = firstSweep.mustRepeat(sum, isShort) ? sumOverKeys(firstSweep.guarded(GUARDED_STEP)) : sum;
    t.store(block.of(dq), [i, 0], sound * (scale * 2 ** -bias));
  },
  { name: "attention_backward_queries" },
);

/** Whether a tile of a result came of a sum that was not finite. `f8e4m3` has its greatest value for an infinity. */
const isSpoiled = (tile: number): boolean => !t.all(Math.abs(tile) < (t.dtypeOf(tile) === f8e4m3 ? 448 : Infinity));

/**
 * A block has `OWN` keys, and takes the queries of each head that shares them `STEP` at a time. It has no registers to
 * spare, so the guarded pass is a launch of its own, with `GUARDED`, whose blocks end at once if their results are sound.
 */
const keyKernel = kernel(
  (
    dy: Tensor,
    q: Tensor,
    k: Tensor,
    v: Tensor,
    logSumExp: Tensor,
    expected: Tensor,
    dk: Tensor,
    dv: Tensor,
    scale: number,
    window: number | undefined,
    { OWN = 64, STEP = 32, D = 64, DV = 64, CAUSAL = false, GUARDED = false },
  ) => {
    const block = new HeadBlock(k, OWN);
    const j = block.tile;
    if (GUARDED) {
      const written = [t.load(block.of(dk), [j, 0], [OWN, D]), t.load(block.of(dv), [j, 0], [OWN, DV])];
      if (!written.some(isSpoiled)) return;
    }
    const group = groupOf(q, k);
    const key = t.load(block.of(k), [j, 0], [OWN, D]);
    const value = t.load(block.of(v), [j, 0], [OWN, DV]);
    const band = Band.ofQueries(lastSize(q, 2), lastSize(k, 2), CAUSAL, window).transposed(lastSize(q, 2));
    const firstSweep = new Sweep(band, j, OWN, STEP);
    const sweep = GUARDED ? firstSweep.guarded() : firstSweep;
    const { width } = sweep;
    // Rows too short for the operands' ring would wait in registers from the trip before.
    const hints = width < 32 ? { latency: 1 } : {};
    const isShort = hasShortRange(q.dtype);
    const bias = isShort ? SHARE_BIAS : 0;
    const keySum = new WeightedSum(OWN, D, q.dtype, isShort && GUARDED);
    let valueSum = t.zeros([OWN, DV], expected.dtype);
    for (let head = block.head * group; head < (block.head + 1) * group; head++) {
      sweep.forEachTile((i, isCut) => {
        const query = t.load(block.of(q, head), [i, 0], [width, D]);
        const gradient = t.load(block.of(dy, head), [i, 0], [width, DV]);
        const [normaliser, baseline] = [logSumExp, expected].map((x) => t.load(block.of(x, head), [i], [width], hints));
        const exponent = t.mma(key, t.transpose(query)) * (scale * Math.LOG2E) - (normaliser * Math.LOG2E - bias);
        const isSeen = !isCut || sweep.sees(i);
        const shares = isSeen ? t.exp2(exponent) : 0;
        valueSum = addWeighted(valueSum, shares, sweep.guard(gradient, i));
        const dScores = shares * (t.mma(value, t.transpose(gradient)) - baseline);
        keySum.add(!GUARDED || isSeen ? dScores : 0, sweep.guard(query, i));
      });
      valueSum = sweep.restore(valueSum, block.of(dy, head));
    }
    t.store(block.of(dk), [j, 0], keySum.result() * (scale * 2 ** -bias));
    t.store(block.of(dv), [j, 0], valueSum * 2 ** -bias);
  },
  { name: "attention_backward_keys" },
);

export interface AttentionBackwardOptions extends AttentionRule {
  /** What `attention` returned. */
  readonly result: Tensor;
  /** What `attention` wrote to its option of this name. */
  readonly logSumExp: Tensor;
  /** Tensors that take the gradients of `q`, `k` and `v`, in place of new ones. */
  readonly out?: { readonly dq?: Tensor; readonly dk?: Tensor; readonly dv?: Tensor };
}

/** A checked call of `attentionBackward`, as an implementation gets it. */
export interface AttentionBackwardCall extends AttentionInputs {
  /** The gradient of the result. */
  readonly dy: Tensor;
  /** What the forward call returned. */
  readonly result: Tensor;
  /** The logarithm of each softmax's denominator, from the forward call. */
  readonly logSumExp: Tensor;
  /** The tensors to fill with the gradients of `q`, `k` and `v`. */
  readonly out: { readonly dq: Tensor; readonly dk: Tensor; readonly dv: Tensor };
}

/** `over` says whose positions a block owns. */
function tilingOf(machine: Machine, call: AttentionBackwardCall, over: "q" | "k"): Tiling & { readonly OWN: number } {
  const length = lastSize(call[over], 2);
  if (machine.deviceType === "cpu") return { OWN: powerOfTwoWithin(length, 8, 128), STEP: 128 };
  const cost = rowCost(machine, call.q, call.v);
  // These are the largest that do not spill.
  const isTuring = machine.target === "sm_75";
  const middle = machine.target.startsWith("sm_12") ? 32 : 64;
  const smallest = !isTuring || isMultipliedNarrow(machine, call.q.dtype.name) ? 16 : over === "q" ? 8 : 4;
  const [OWN, STEP] = cost <= 128 ? [64, isTuring ? 16 : 32] : cost <= 256 ? [middle, 16] : [16, smallest];
  return { OWN: powerOfTwoWithin(length, 16, OWN), STEP, warps: 4, stages: 2 };
}

/** The guard takes registers, so its blocks have fewer keys and more warps. */
const GUARDED_KEYS = 32;

function launchBackward(call: AttentionBackwardCall, context: Context): void {
  const { dy, q, k, v, result, logSumExp, window, out } = call;
  const expected = context.scratch(logSumExp.shape, floatFor(q.dtype));
  const scale = expected.dtype(call.scale);
  const [D, DV] = [q, v].map((x) => featureExtent(context, lastSize(x)));
  const over = (own: "q" | "k") => ({
    grid: ({ OWN }: { readonly OWN: number }): number => rowBlocks(call[own], OWN),
    constants: { D, DV, CAUSAL: call.causal },
    tiling: tilingOf(context, call, own),
    space: { cpu: { OWN: [64, 128, 256], STEP: [64, 128] }, gpu: { OWN: [64, 128], STEP: [32, 64], warps: [4, 8] } },
  });
  const [seenKeys, seenValues] = withoutStaleKeys(call);
  const queries = over("q");
  const keys = over("k");
  context.launch(
    queryKernel,
    queries.grid,
    [dy, q, seenKeys, seenValues, result, logSumExp, expected, out.dq, scale, window],
    { ...queries, constants: { ...queries.constants, GUARDED_STEP: guardedKeysOf(context, q) } },
  );
  const keyArgs = [dy, q, k, v, logSumExp, expected, out.dk, out.dv, scale, window] as const;
  context.launch(keyKernel, keys.grid, keyArgs, keys);
  if (!call.causal && window === undefined && !hasShortRange(q.dtype)) return;
  context.launch(keyKernel, keys.grid, keyArgs, {
    constants: { ...keys.constants, GUARDED: true },
    tiling: { OWN: Math.min(keys.tiling.OWN, GUARDED_KEYS), STEP: 16, warps: 8, stages: 1 },
  });
}

/** Sums of rows, each at an index of the other axes. */
class RowSums {
  private readonly rows = new Map<string, number[]>();

  constructor(private readonly out: Tensor) {}

  private at(index: readonly number[]): number[] {
    const row = this.rows.get(index.join()) ?? new Array<number>(lastSize(this.out)).fill(0);
    this.rows.set(index.join(), row);
    return row;
  }

  add(index: readonly number[], weight: number, terms: readonly number[]): void {
    const row = this.at(index);
    terms.forEach((term, feature) => (row[feature] += weight * term));
  }

  write(): void {
    writeRows(this.out, (...index) => this.at(index));
  }
}

function backwardPlainly(call: AttentionBackwardCall): void {
  const { q, k, out, scale } = call;
  const scoresOf = plainScores(call);
  const [gradientAt, queryAt, keyAt, valueAt] = [call.dy, q, k, call.v].map(readRows);
  const [dq, dk, dv] = [out.dq, out.dk, out.dv].map((x) => new RowSums(x));
  for (const index of indicesOf(q.shape.slice(0, -1))) {
    const { seen, scores } = scoresOf(...index);
    const keyHead = keyHeadOf(index.slice(0, -1), q, k);
    const gradient = gradientAt(...index);
    const query = queryAt(...index);
    const shares = plainShares(scores);
    const dShares = seen.map((j) => dot(gradient, valueAt(...keyHead, j)));
    const baseline = dot(shares, dShares);
    seen.forEach((j, n) => {
      const dScore = scale * shares[n] * (dShares[n] - baseline);
      dq.add(index, dScore, keyAt(...keyHead, j));
      dk.add([...keyHead, j], dScore, query);
      dv.add([...keyHead, j], shares[n], gradient);
    });
  }
  for (const sums of [dq, dk, dv]) sums.write();
}

const attentionBackwardOperator = defineOperator({
  name: "attentionBackward",
  mode: "training",
  check(check, dy: Tensor, q: Tensor, k: Tensor, v: Tensor, options: AttentionBackwardOptions): AttentionBackwardCall {
    const { out = {} } = check.options(options, ["causal", "window", "scale", "result", "logSumExp", "out"]);
    check.options(out, ["dq", "dk", "dv"]);
    const inputs = checkAttention(check, [q, k, v], options);
    const shape = q.shape.with(-1, lastSize(v));
    const like = (x: Tensor) => ({ shape: x.shape, dtype: x.dtype });
    return {
      dy: check.input("dy", dy, { shape, dtype: q.dtype }),
      ...inputs,
      result: check.input("result", options.result, { shape, dtype: "float" }),
      logSumExp: check.input("logSumExp", options.logSumExp, { shape: shape.slice(0, -1), dtype: floatFor(q.dtype) }),
      out: {
        dq: check.result("out.dq", out.dq, like(q)),
        dk: check.result("out.dk", out.dk, like(k)),
        dv: check.result("out.dv", out.dv, like(v)),
      },
    };
  },
  canonical(call) {
    const [dy, q, k, v, result] = [call.dy, call.q, call.k, call.v, call.result].map((x) => withHeads(x));
    const [dq, dk, dv] = [call.out.dq, call.out.dk, call.out.dv].map((x) => withHeads(x));
    return { ...call, dy, q, k, v, result, logSumExp: withHeads(call.logSumExp, 1), out: { dq, dk, dv } };
  },
  reference: backwardPlainly,
  implementations: [{ name: "flash", run: launchBackward }],
});

/** The gradients of `q`, `k` and `v`, from the gradient `dy` of their attention under the same options. */
export const attentionBackward = attentionBackwardOperator as WithResults<
  typeof attentionBackwardOperator,
  { dq: "float"; dk: "float"; dv: "float" },
  1
>;
