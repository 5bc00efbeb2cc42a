/** Scaled dot-product attention. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { logSumExp, readRows, write, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { checkAttention, keyHeadOf, plainMixture, plainScores, RULE_OPTIONS } from "./attention-inputs.js";
import type { AttentionRule } from "./attention-inputs.js";
import {
  gainsBySplitKernel,
  launchFlash,
  launchOnePosition,
  launchSplit,
  type AttentionCall,
} from "./attention-launch.js";
import { attentionExtras } from "./extras.js";
import { withHeads } from "./heads.js";
import { MAX_SPLITS } from "./splits.js";

/** The options of `attention`. */
export interface AttentionOptions extends AttentionRule {
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
  /** Gets the logarithm of each softmax's denominator, as [...batch, head, position], for `attentionBackward`. */
  readonly logSumExp?: Tensor;
  /** Among how many blocks each query's keys are split. By default enough to keep the device busy. */
  readonly splits?: number;
}

const attentionOperator = defineOperator({
  name: "attention",
  check(check, q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions = {}): AttentionCall {
    const { out, logSumExp, splits } = check.options(options, [...RULE_OPTIONS, "out", "logSumExp", "splits"]);
    const inputs = checkAttention(check, [q, k, v], options);
    const rows = q.shape.slice(0, -1);
    return {
      ...inputs,
      splits: splits === undefined ? splits : check.number("splits", splits, { whole: true, min: 1, max: MAX_SPLITS }),
      out: check.result("out", out, { shape: [...rows, lastSize(v)], dtype: q.dtype, inPlace: [q] }),
      logSumExp: logSumExp && check.result("logSumExp", logSumExp, { shape: rows, dtype: floatFor(q.dtype) }),
    };
  },
  extras: attentionExtras,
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
    {
      name: "split-kv",
      supports: (call, machine) =>
        (call.splits ?? 1) > 1 || gainsBySplitKernel(call, machine) || "the queries fill the device as they are",
      run: launchSplit,
    },
    {
      name: "flash",
      supports: ({ splits = 1 }) => splits === 1 || "it does not split the keys",
      run: launchFlash,
    },
  ],
});

/**
 * `softmax(scale * q @ k^T) @ v`, on tensors of [...batch, head, position, feature], or of the last two or three
 * of these axes. `k` and `v` may have fewer heads, each shared by a run of the heads of `q`. What a query does not see
 * has no effect on it, even if it is NaN, and a query that sees no key gives 0.
 */
export const attention = keepingFloats(attentionOperator);
