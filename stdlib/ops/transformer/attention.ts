/** Scaled dot-product attention, in one pass over the keys (Dao's FlashAttention-2). */
import { kernel } from "../../../compiler/api/kernel.js";
import { ARCHITECTURES, hasTensorMemory, hasWarpgroupMma } from "../../../compiler/targets/nvidia/architectures.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { cpuAttentionTiles } from "../cpu-tilings.js";
import type { Context, Machine, Tiling } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { logSumExp, readRows, write, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { restrided } from "../shared/views.js";
import { checkAttention, featureExtent, groupOf, guardedKeysOf, keyHeadOf, keysInWindow } from "./attention-inputs.js";
import { plainMixture, plainScores, rowCost, RULE_OPTIONS, withoutStaleKeys } from "./attention-inputs.js";
import type { AttentionInputs, AttentionRule } from "./attention-inputs.js";
import { withHeads } from "./heads.js";
import { RunningSoftmax } from "./running-softmax.js";
import { dependsOnPlace } from "./score-options.js";
import { scoreArguments, Scorer, type ScoreArguments, type ScoreForm } from "./scores.js";
import { hasSequences, sequenceArguments, SequenceBlock, sequenceBlocks, type SequenceOptions } from "./sequences.js";
import { Sweep } from "./sweep.js";
import { Band } from "./visibility.js";

export * from "./attention-inputs.js";
export { checkScale } from "./score-options.js";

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
    { scoring, sequences }: { scoring: ScoreArguments; sequences: SequenceOptions },
    { BM = 128, BN = 64, GUARDED_BN = 16, D = 64, DV = 64, CAUSAL = false, FORM = {} as ScoreForm },
  ) => {
    // The last rows see the most keys, so they start first.
    const block = new SequenceBlock([q, k], sequences, { over: "queries", rows: BM }, { isReversed: true });
    const { head, tile: i, queries } = block;
    const [keys, values] = [k, v].map((x) => block.keys.of(block.of(x, t.floorDiv(head, groupOf(q, k)))));
    const query = t.load(queries.of(block.of(q)), [i, 0], [BM, D]);
    const isLive = queries.holds(i * BM + t.expandDims(t.arange(BM), 1));
    const band = Band.ofQueries(queries.length, block.keys.length, CAUSAL, window).onlyIf(queries.holds(i * BM));
    const scorer = new Scorer(scoring, FORM, block);
    const tileAt = (j: number, width: number) => scorer.tile(head, [i, j], [BM, width]);
    const attend = (sweep: Sweep): number => {
      const softmax = new RunningSoftmax(BM, DV, v.dtype, !scorer.isPlain);
      sweep.forEachTile((j, isCut) => {
        const products = t.mma(query, t.transpose(t.load(keys, [j, 0], [sweep.width, D])));
        const scores = scorer.isPlain ? products * scale : tileAt(j, sweep.width).scores(products);
        const seen = sweep.shows(j, isCut) ? scores : -Infinity;
        softmax.add(seen, () => sweep.guard(t.load(values, [j, 0], [sweep.width, DV]), j));
      });
      const sinks = scorer.sinks(head);
      if (sinks !== undefined) softmax.addSink(sinks);
      // The values have no part in the denominator, so the first pass has it right.
      if (logSumExp && !sweep.isGuarded) {
        t.store(queries.roomIn(block.of(logSumExp)), [i], t.reshape(isLive ? softmax.logSumExp() : -Infinity, [BM]));
      }
      const result = sweep.restore(softmax.result(), values);
      return isLive ? result : 0;
    };
    const mask = scorer.hasMask ? (j: number, width: number) => tileAt(j, width).isAllowed() : undefined;
    const firstSweep = new Sweep(band, i, BM, BN).within({ mask });
    const result = attend(firstSweep);
    const sound = firstSweep.mustRepeat(result) ? attend(firstSweep.guarded(GUARDED_BN)) : result;
    t.store(queries.roomIn(block.of(out)), [i, 0], sound);
  },
  { name: "attention" },
);

/** The options of `attention`. */
export interface AttentionOptions extends AttentionRule {
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
  /** Gets the logarithm of each softmax's denominator, as [...batch, head, position], for `attentionBackward`. */
  readonly logSumExp?: Tensor;
}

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

function launchAttention(call: AttentionCall, context: Context): void {
  const { q, out, logSumExp, causal, window, scale } = call;
  const [k, v] = withoutStaleKeys(call);
  const { args: scoring, FORM } = scoreArguments(call, floatFor(q.dtype));
  const extras = { scoring, sequences: sequenceArguments(call) };
  const args = [q, k, v, out, logSumExp, floatFor(q.dtype)(scale * Math.LOG2E), window, extras] as const;
  context.launch(attentionKernel, ({ BM }) => sequenceBlocks([q, k], call, { over: "queries", rows: BM }), args, {
    constants: {
      D: featureExtent(context, lastSize(q)),
      DV: featureExtent(context, lastSize(v)),
      CAUSAL: causal,
      FORM,
    },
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
  launchAttention({ ...views, causal: false, window: undefined, scale: call.scale, softcap: call.softcap }, context);
}

const attentionOperator = defineOperator({
  name: "attention",
  check(check, q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions = {}): AttentionCall {
    const { out, logSumExp } = check.options(options, [...RULE_OPTIONS, "out", "logSumExp"]);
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
      supports: (call) =>
        (lastSize(call.q, 2) === 1 && !dependsOnPlace(call) && !hasSequences(call) && !call.sinks) ||
        "it takes the queries of one position",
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
