/** The gradients of attention. Each kernel computes the shares again, and neither needs atomics. */
import { kernel } from "../../../compiler/language/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context, Machine, Tiling } from "../registry/context.js";
import { defineOperator } from "../registry/operator.js";
import { dot, indicesOf, logSumExp, read, readRows, sumOver, write } from "../shared/plain.js";
import { floatFor, isWidened } from "../shared/precision.js";
import { ALONG_ROWS } from "../shared/rows.js";
import { powerOfTwoWithin } from "../shared/sizes.js";
import { range } from "../shared/views.js";
import { checkAttention, featureExtent, ofHead, plainScores, rowCost } from "./attention.js";
import type { AttentionInputs, AttentionRule } from "./attention.js";
import { Band } from "./visibility.js";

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
    { OWN = 64, STEP = 32, D = 64, DV = 64, CAUSAL = false },
  ) => {
    const [i, head] = [t.numBlocks(0) - 1 - t.bid(0), t.bid(1)];
    const [keys, values] = [k, v].map((x) => ofHead(x, t.floorDiv(head, t.floorDiv(q.shape[1], k.shape[1]))));
    const query = t.load(ofHead(q, head), [i, 0], [OWN, D]);
    const gradient = t.load(ofHead(dy, head), [i, 0], [OWN, DV]);
    const normaliser = t.expandDims(t.load(ofHead(logSumExp, head), [i], [OWN]), 1) * Math.LOG2E;
    const baseline = t.sum(gradient * t.load(ofHead(y, head), [i, 0], [OWN, DV]), ALONG_ROWS);
    t.store(ofHead(expected, head), [i], t.reshape(baseline, [OWN]));

    const band = Band.ofQueries(q.shape[2], k.shape[2], CAUSAL, window);
    let sum = t.zeros([OWN, D], expected.dtype);
    band.forEachTile(i, [OWN, STEP], (j, isCut) => {
      const key = t.load(keys, [j, 0], [STEP, D]);
      const exponent = t.mma(query, t.transpose(key)) * (scale * Math.LOG2E) - normaliser;
      const shares = !isCut || band.mask([i, j], [OWN, STEP]) ? t.exp2(exponent) : 0;
      const dShares = t.mma(gradient, t.transpose(t.load(values, [j, 0], [STEP, DV])));
      sum = t.mma(t.cast(shares * (dShares - baseline), k.dtype), key, sum);
    });
    t.store(ofHead(dq, head), [i, 0], sum * scale);
  },
  { name: "attention_backward_queries" },
);

/** A block has `OWN` keys, and takes the queries of each head that shares them `STEP` at a time. */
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
    { OWN = 64, STEP = 32, D = 64, DV = 64, CAUSAL = false },
  ) => {
    const [j, keyHead] = [t.bid(0), t.bid(1)];
    const group = t.floorDiv(q.shape[1], k.shape[1]);
    const key = t.load(ofHead(k, keyHead), [j, 0], [OWN, D]);
    const value = t.load(ofHead(v, keyHead), [j, 0], [OWN, DV]);
    const band = Band.ofQueries(q.shape[2], k.shape[2], CAUSAL, window).transposed(q.shape[2]);
    let keySum = t.zeros([OWN, D], expected.dtype);
    let valueSum = t.zeros([OWN, DV], expected.dtype);
    for (let head = keyHead * group; head < (keyHead + 1) * group; head++) {
      band.forEachTile(j, [OWN, STEP], (i, isCut) => {
        const query = t.load(ofHead(q, head), [i, 0], [STEP, D]);
        const gradient = t.load(ofHead(dy, head), [i, 0], [STEP, DV]);
        const [normaliser, baseline] = [logSumExp, expected].map((x) => t.load(ofHead(x, head), [i], [STEP]));
        const exponent = t.mma(key, t.transpose(query)) * (scale * Math.LOG2E) - normaliser * Math.LOG2E;
        const shares = !isCut || band.mask([j, i], [OWN, STEP]) ? t.exp2(exponent) : 0;
        valueSum = t.mma(t.cast(shares, dy.dtype), gradient, valueSum);
        const dShares = t.mma(value, t.transpose(gradient));
        keySum = t.mma(t.cast(shares * (dShares - baseline), q.dtype), query, keySum);
      });
    }
    t.store(ofHead(dk, keyHead), [j, 0], keySum * scale);
    t.store(ofHead(dv, keyHead), [j, 0], valueSum);
  },
  { name: "attention_backward_keys" },
);

export interface AttentionBackwardOptions extends AttentionRule {
  /** What `attention` returned. */
  readonly result: Tensor;
  /** What `attention` wrote to its option of this name. */
  readonly logSumExp: Tensor;
  readonly out?: { readonly dq?: Tensor; readonly dk?: Tensor; readonly dv?: Tensor };
}

interface BackwardCall extends AttentionInputs {
  readonly dy: Tensor;
  readonly result: Tensor;
  readonly logSumExp: Tensor;
  readonly out: { readonly dq: Tensor; readonly dk: Tensor; readonly dv: Tensor };
}

function tilingOf(machine: Machine, { q, v }: BackwardCall, length: number): Tiling {
  if (machine.deviceType === "cpu") return { OWN: powerOfTwoWithin(length, 8, 128), STEP: 128 };
  const cost = rowCost(machine, q, v);
  // These are the largest that do not spill.
  const middle = machine.target.startsWith("sm_12") ? 32 : 64;
  const smallest = isWidened(machine, q.dtype.name) ? 8 : 16;
  const [OWN, STEP] = cost <= 128 ? [64, 32] : cost <= 256 ? [middle, 16] : [16, smallest];
  return { OWN: powerOfTwoWithin(length, 16, OWN), STEP, warps: 4, stages: 2 };
}

function launchBackward(call: BackwardCall, context: Context): void {
  const { dy, q, k, v, result, logSumExp, window, out } = call;
  const expected = context.scratch(logSumExp.shape, floatFor(q.dtype));
  const scale = expected.dtype(call.scale);
  const [D, DV] = [q, v].map(({ shape }) => featureExtent(context, shape[3]));
  const over = ({ shape: [batch, heads, length] }: Tensor) => ({
    grid: ({ OWN }: { readonly OWN: number }): number[] => [cdiv(length, OWN), heads, batch],
    constants: { D, DV, CAUSAL: call.causal },
    tiling: tilingOf(context, call, length),
    space: { cpu: { OWN: [64, 128, 256], STEP: [64, 128] }, gpu: { OWN: [64, 128], STEP: [32, 64], warps: [4, 8] } },
  });
  const [queries, keys] = [over(q), over(k)];
  context.launch(queryKernel, queries.grid, [dy, q, k, v, result, logSumExp, expected, out.dq, scale, window], queries);
  context.launch(keyKernel, keys.grid, [dy, q, k, v, logSumExp, expected, out.dk, out.dv, scale, window], keys);
}

function backwardPlainly(call: BackwardCall): void {
  const { q, k, out, scale } = call;
  const [[, heads, queries], [, keyHeads, keys]] = [q.shape, k.shape];
  const group = heads / keyHeads;
  const [scoresOf, gradientAt, valueAt] = [plainScores(call), readRows(call.dy), readRows(call.v)];
  const rows = indicesOf(q.shape.slice(0, 3)).map(([batch, head, i]) => {
    const scores = scoresOf(batch, head, i);
    const normaliser = logSumExp(scores);
    const shares = scores.map((score) => (score === -Infinity ? 0 : Math.exp(score - normaliser)));
    const gradient = gradientAt(batch, head, i);
    const dShares = range(keys).map((j) => dot(gradient, valueAt(batch, Math.floor(head / group), j)));
    const baseline = dot(shares, dShares);
    return { shares, gradient, dScores: shares.map((share, j) => scale * share * (dShares[j] - baseline)) };
  });
  const rowAt = (batch: number, head: number, i: number) => rows[(batch * heads + head) * queries + i];
  const overQueries = (keyHead: number, term: (head: number, i: number) => number): number =>
    sumOver(group, (member) => sumOver(queries, (i) => term(keyHead * group + member, i)));
  const [queryAt, keyAt] = [read(q), read(k)];
  write(out.dq, (b, h, i, f) =>
    sumOver(keys, (j) => rowAt(b, h, i).dScores[j] * keyAt(b, Math.floor(h / group), j, f)),
  );
  write(out.dk, (b, g, j, f) => overQueries(g, (h, i) => rowAt(b, h, i).dScores[j] * queryAt(b, h, i, f)));
  write(out.dv, (b, g, j, f) => overQueries(g, (h, i) => rowAt(b, h, i).shares[j] * rowAt(b, h, i).gradient[f]));
}

/** The gradients of `q`, `k` and `v`, from the gradient `dy` of their attention under the same options. */
export const attentionBackward = defineOperator({
  name: "attentionBackward",
  mode: "training",
  check(check, dy: Tensor, q: Tensor, k: Tensor, v: Tensor, options: AttentionBackwardOptions): BackwardCall {
    const { out = {} } = check.options(options, ["causal", "window", "scale", "result", "logSumExp", "out"]);
    check.options(out, ["dq", "dk", "dv"]);
    const inputs = checkAttention(check, [q, k, v], options);
    const shape = q.shape.with(3, v.shape[3]);
    const like = (x: Tensor) => ({ shape: x.shape, dtype: x.dtype });
    return {
      dy: check.input("dy", dy, { shape, dtype: q.dtype }),
      ...inputs,
      result: check.input("result", options.result, { shape, dtype: "float" }),
      logSumExp: check.input("logSumExp", options.logSumExp, { shape: shape.slice(0, 3), dtype: floatFor(q.dtype) }),
      out: {
        dq: check.result("out.dq", out.dq, like(q)),
        dk: check.result("out.dk", out.dk, like(k)),
        dv: check.result("out.dv", out.dv, like(v)),
      },
    };
  },
  reference: backwardPlainly,
  implementations: [{ name: "flash", run: launchBackward }],
});
